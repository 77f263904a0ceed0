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
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - tutorial.md
  - Results: [results.md, speed.md]
  - The papers: [pressure.md, labels.md, age.md, hypertension.md, apg.md, ppg2abp.md, features_bp.md]
  - Training: [datasets.md, training.md, scores.md, paper.md, sharing.md, networks.md, extending.md, own_loop.md, accelerators.md]
  - Your recordings: [files.md, video.md, predicting.md, tracking.md, cuff.md, calibration.md, beats.md, features.md]
  - Kernels: [graphs.md, eemd.md]
  - Reference: [commands.md, config.md, api.md, architecture.md]
