site_name: cresval
site_description: Fewer collider events to simulate, with tests of whether their distributions survive
strict: true
# So that the site can be read from the disk.
use_directory_urls: false
exclude_docs: |
  /generate_reference.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks: [docs/generate_reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false

nav:
  - Start:
      - What cresval does: index.md
      - tutorial.md
      - verdicts.md
      - rivet.md
  - Production:
      - campaign.md
      - detector.md
      - performance.md
  - Guide:
      - learned.md
      - cells.md
      - study.md
      - analyses.md
      - resample.md
      - formats.md
      - python.md
      - plugins.md
  - Background:
      - statistics.md
      - paper.md
      - development.md
  - Reference:
      - reference/commands.md
      - reference/study-keys.md
