site_name: mscrt
docs_dir: ../docs
site_dir: ../site
exclude_docs: examples/
strict: true
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            preload_modules: [mscrt_plugins]
            separate_signature: true
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - A first study: index.md
      - A clinical study: clinical.md
      - Observational studies: observational.md
  - Describe your data:
      - Files: files.md
      - Responses: responses.md
      - Missing values: missing.md
      - Clusters, relatives and series: dependence.md
      - Randomized trials: trials.md
      - More columns than rows: wide.md
  - Ask more:
      - Effects: effects.md
      - Selecting groups: selection.md
      - Screens and far tails: screens.md
      - Causal discovery: discovery.md
      - Parallel runs: parallel.md
  - Judge a result:
      - The guarantee, repairs and warnings: guarantee.md
      - Calibration: calibration.md
      - Family, statistic and graph: choosing.md
      - Figures: figures.md
  - Extend:
      - Writing a plugin: plugins.md
      - Writing a study or a check: studies.md
      - Architecture: architecture.md
  - Look up:
      - Command line: commands.md
      - API: reference.md
      - Changelog: changelog.md
      - The method: method.md
      - The default statistic: omnibus.md
