site_name: traitleap
site_dir: build/site
strict: true
use_directory_urls: false  # so that the built files open without a server
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/pages.py]
extra_css: [site/style.css]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }

theme:
  name: material
  font: false  # nothing is fetched from another host
  palette: { primary: teal }
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/docstrings.py]
            preload_modules: [analysis, deterministic, ibm]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, warn_missing_types: false }

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - explorer.md
      - adaptive-dynamics.md
      - gallery.md
      - showcases.md
  - Writing models:
      - models.md
      - founders.md
      - landscapes.md
      - changing-world.md
      - Lives: lives.md
  - Simulating:
      - methods.md
      - recording.md
      - extinction.md
      - studies.md
  - Theory:
      - theory.md
      - several-types.md
      - distributions.md
      - seasons.md
      - random-worlds.md
      - tracking.md
      - lives-theory.md
      - basins.md
      - maps.md
      - comparing.md
  - Working with results:
      - python.md
      - figures.md
      - notebooks.md
      - exports.md
      - run-files.md
  - Reference:
      - glossary.md
      - commands.md
      - All flags: all-commands.md
      - All functions: all-functions.md
      - features.md
  - The project:
      - papers.md
      - validation.md
      - performance.md
      - architecture.md
