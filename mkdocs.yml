site_name: nsca
strict: true
use_directory_urls: false  # so that the site opens from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from the internet
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false }
nav:
  - index.md
  - Tasks: [cohort.md, review.md, twins.md, live.md, operations.md, analysis.md, own-method.md]
  - Reference: [interface.md, api.md, inputs.md, settings.md, store.md, measures.md, ctg.md, rhythm.md]
  - Methods: [method.md, accuracy.md, disturbances.md, performance.md, paper.md, table1.md, extensions.md, any-signal.md]
  - The code: [architecture.md, development.md, data.md]
