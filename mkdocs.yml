site_name: obsdesign
site_description: Observer gains with checkable proofs
use_directory_urls: false # the built site opens from the file system
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_signature_annotations: true
            separate_signature: true
            members_order: source
nav:
  - Start: [index.md, tutorial.md, gallery.md]
  - How to:
      - how-to/audit.md
      - how-to/slow-sensor.md
      - how-to/coming-from.md
      - how-to/ci.md
      - how-to/microcontroller.md
  - Reference:
      - Kinds:
          [sporadic.md, sensors.md, bounds.md, discrete.md, sampled-network.md, intermittent-network.md, hybrid.md, switched.md]
      - Input: [files.md, plants.md]
      - Commands: [commands.md, fit.md, recorded-data.md, export.md, reports.md, regression.md, sweeps.md]
      - Every name: [reference/spec.md, reference/commands.md, reference/python.md]
      - The project: [performance.md, architecture.md]
  - Theory:
      - theory/concepts.md
      - The papers:
          [theory/guarro.md, theory/wang.md, theory/li.md, theory/tran.md, theory/balluchi.md, theory/bibliography.md]
      - The proofs: [theory/accuracy.md, tight-figures.md, verification.md, kernel.md, error-bounds.md]
