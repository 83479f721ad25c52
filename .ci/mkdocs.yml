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
nav:
  - A first test: index.md
  - Family, statistic and graph: choosing.md
  - The guarantee and the warnings: guarantee.md
  - Files: files.md
  - Selecting groups: selection.md
  - Threads and clusters: cluster.md
  - Writing a plugin: plugins.md
  - The method: method.md
  - The default statistic: omnibus.md
  - Figures: figures.md
  - API and command line: reference.md
  - Architecture: architecture.md
