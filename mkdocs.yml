site_name: pycaw
site_description: Realized covariance matrices from trades or bars, and their forecasts
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search:
      separator: '[\s\-_.,()]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/site_hooks.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - getting-started.md
  - tutorial.md
  - Data:
      - Input: input.md
      - market-time.md
      - data-quality.md
      - storage.md
  - Forecasts:
      - choosing-a-model.md
      - risk.md
      - books.md
      - backtests.md
      - portfolios.md
      - own-model.md
      - study.md
      - methods.md
  - Running:
      - performance.md
      - scaling.md
      - embedding.md
  - Reference:
      - Overview: api.md
      - api/matrices.md
      - api/models.md
      - api/fits.md
      - api/own-model.md
      - api/risk.md
      - api/backtests.md
      - api/reports.md
      - api/kernels.md
      - api/simulation.md
      - api/errors.md
  - architecture.md
