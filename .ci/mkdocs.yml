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
  - A first study: index.md
  - Family, statistic and graph: choosing.md
  - The guarantee and the warnings: guarantee.md
  - Effects and calibration: effects.md
  - Repeated measures and series: dependence.md
  - Files: files.md
  - Selecting groups: selection.md
  - More columns than rows: wide.md
  - Screens and far tails: screens.md
  - Parallel runs: parallel.md
  - Writing a plugin: plugins.md
  - Writing a study or a check: studies.md
  - The method: method.md
  - The default statistic: omnibus.md
  - Figures: figures.md
  - Command line: commands.md
  - API: reference.md
  - Architecture: architecture.md
