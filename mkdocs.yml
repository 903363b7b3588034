# The manual as a site. `make docs` builds it into site/, and it needs no network to be read.
site_name: jaxlgm
site_description: Books of Bermudan swaptions and callable swaps under Hagan's LGM model, in JAX
use_directory_urls: false # so that the pages also open from a folder, with no server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_pages.py]
watch: [README.md, CONTRIBUTING.md, jaxlgm]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Deals:
      - Swaps and swaptions: deals.md
      - products.md
      - cms.md
      - bonds.md
  - Market and files:
      - market.md
      - sabr.md
      - files.md
      - imports.md
  - Results:
      - explain.md
      - risk.md
      - exposure.md
  - Models:
      - calibration.md
      - choosing-a-calibration.md
      - two-factors.md
      - skew.md
      - market-models.md
  - Python:
      - api.md
      - python.md
      - compiled-books.md
      - extending.md
  - Method:
      - Rules and solvers: method.md
      - derivations.md
  - Speed and scale:
      - performance.md
      - scaling.md
  - API reference:
      - reference/jaxlgm.md
      - reference/jaxlgm.extend.md
      - reference/jaxlgm.lmm.md
  - Glossary: glossary.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the theme's own fonts would be fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }
extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false # Griffe does not see the constructor of a msgspec struct, such as Config
              warn_unknown_params: false
            extensions: [docs/site_docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
