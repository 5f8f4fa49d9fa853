name: test

on:
  push:
    branches: [main]
  pull_request:

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 100
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.x"]
    env:
      GPDSTAN_REQUIRE_CMDSTAN: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
      - name: Install gpdstan and CmdStan
        run: |
          make .venv/has-test
          .venv/bin/python -m cmdstanpy.install_cmdstan --cores 4
          .venv/bin/gpdstan doctor
      - run: bash .ci/run
