PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := -m pytest -n auto --maxprocesses 4 --dist worksteal
QUICK := not slow and not exhaustive and not cmdstan

.PHONY: demo test test-slow test-cmdstan test-exhaustive test-oldest test-statsforecast lint docs benchmark
.DELETE_ON_ERROR:

demo: $(VENV)/has-base
	mkdir -p demo
	@echo "1. A Stan fit of the paper's model, by NUTS"
	$(BIN)/gpdstan fit data/us_employment_change.csv --variance affine --seed 1 \
		--save demo/nuts.nc --plot demo/posteriors.png
	@echo "2. The same posterior by the paper's Gibbs sampler, as a check"
	$(BIN)/gpdstan fit data/us_employment_change.csv --variance affine --method gibbs --seed 2 \
		--save demo/gibbs.nc --output demo/gibbs.csv
	$(BIN)/gpdstan compare-samplers demo/nuts.nc demo/gibbs.nc \
		--output demo/samplers.csv --report demo/samplers.html
	@echo "3. A forecast by the automatic model"
	$(BIN)/gpdstan forecast data/wildlife_strikes.csv --horizon 180 --seed 1 \
		--output demo/forecast.csv --plot demo/forecast.png --report demo/report.html
	head -n 8 demo/forecast.csv

test: $(VENV)/has-test
	$(BIN)/python $(PYTEST) -m "$(QUICK)"

test-slow: $(VENV)/has-test
	$(BIN)/python $(PYTEST) -m "slow and not exhaustive and not cmdstan"

test-cmdstan: $(VENV)/has-test
	GPDSTAN_REQUIRE_CMDSTAN=1 $(BIN)/python $(PYTEST) -m "cmdstan and not exhaustive"

test-exhaustive: $(VENV)/has-test
	$(BIN)/python $(PYTEST) -m exhaustive

# These two have environments of their own: statsforecast needs an older pandas than we may have.
test-statsforecast: $(VENV)/has-uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(VENV)/statsforecast
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(VENV)/statsforecast --editable '.[benchmark]' pytest pytest-timeout pytest-xdist
	GPDSTAN_REQUIRE_STATSFORECAST=1 $(VENV)/statsforecast/bin/python $(PYTEST) -m "not cmdstan" \
		tests/batch/test_statsforecast.py tests/test_benchmarks.py

# The tests that lean most on other libraries' interfaces.
NEAR_LIBRARIES := series distributions results cli/test_commands.py batch/test_panels.py \
	model/test_named_priors.py structural/test_options.py

test-oldest: $(VENV)/has-uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(VENV)/oldest --resolution lowest-direct \
		--only-binary :all: --no-binary gpdstan --editable '.[test]'
	GPDSTAN_CACHE=$(abspath $(VENV))/oldest/cache $(VENV)/oldest/bin/python $(PYTEST) -m "$(QUICK)" \
		$(addprefix tests/,$(NEAR_LIBRARIES))

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

benchmark: $(VENV)/has-benchmark
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/structural.py
	$(BIN)/python benchmarks/regressor_coverage.py
	$(BIN)/python benchmarks/calendars.py
	$(BIN)/python benchmarks/real_collections.py alone
	$(BIN)/python benchmarks/hierarchies.py
	$(BIN)/python benchmarks/totals.py alone
	$(BIN)/python benchmarks/disruptions.py
	$(BIN)/python benchmarks/questions.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' || \
		{ echo "Python 3.11 to 3.14 is needed: name one, as in PYTHON=python3.13" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

# One marker for each set of dependencies, so that the demo installs only what it needs.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter base,$*),,[$*])'
	touch $@
