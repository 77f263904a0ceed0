site_name: ppgjax
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: "*.py*"
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [style.css]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
hooks: [docs/hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            extensions: [docs/hooks.py:Doctests]
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
nav:
  - I want to…: index.md
  - Start: [tutorial.md, papers.md, results.md, speed.md]
  - Train: [datasets.md, labels.md, training.md, networks.md, accelerators.md, extending.md]
  - Publish: [scores.md, sharing.md]
  - Your recordings: [files.md, predicting.md, tracking.md, cuff.md]
  - Graphs and signals: [graphs.md, beats.md]
  - Reference: [commands.md, config.md, api.md, architecture.md]
