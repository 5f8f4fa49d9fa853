site_name: gpdstan
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py*"
extra_css: [style.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # Types are left out where they would only repeat a name.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            extensions: [docs/reference/parameters.py]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - Worked examples:
      - examples/forecast.md
      - examples/many-series.md
      - examples/planner.md
      - examples/analyst.md
      - examples/stan-fit.md
      - examples/samplers.md
      - coming-from.md
  - Guides:
      - forecasting.md
      - following.md
      - questions.md
      - late.md
      - many-series.md
      - models.md
      - ensembles.md
      - structural.md
      - intermittent.md
      - panel.md
      - messy-past.md
      - calendars.md
      - fitting.md
      - priors.md
      - comparing-samplers.md
      - input.md
      - engines.md
      - plain-stan.md
      - stan-functions.md
  - Background:
      - method.md
      - recursion.md
      - theory.md
      - paper.md
      - accuracy.md
      - performance.md
      - architecture.md
  - Reference:
      - api.md
      - reference/models.md
      - reference/fits.md
      - reference/checks.md
      - reference/many.md
      - reference/data.md
      - reference/distributions.md
      - reference/errors.md
