site_name: nssim
site_description: 2-D incompressible flow on any polygonal mesh, to a stated accuracy
exclude_docs: |
  site/*.py
  __pycache__/

theme:
  name: material
  font: false  # The site loads nothing from elsewhere.
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
extra_css: [site/style.css]
hooks: [docs/site/formulas.py]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

nav:
  - Learn:
      - Start: index.md
      - Tutorial: tutorial.md
      - gallery.md
      - glossary.md
  - How to:
      - how-to/geometry.md
      - how-to/mesh-from-file.md
      - how-to/boundaries.md
      - how-to/accuracy.md
      - how-to/unsteady.md
      - how-to/heat.md
      - how-to/reactions.md
      - how-to/porous.md
      - how-to/non-newtonian.md
      - how-to/pipes.md
      - how-to/results.md
      - how-to/resume.md
      - how-to/stability.md
      - how-to/studies.md
      - how-to/cluster.md
  - Reference:
      - reference/keys.md
      - reference/expressions.md
      - reference/mesh-generation.md
      - reference/mesh-files.md
      - reference/accuracy.md
      - reference/commands.md
      - reference/messages.md
      - reference/outputs.md
      - reference/pictures.md
      - reference/run-directory.md
      - reference/python.md
      - reference/api.md
  - Explanation:
      - explanation/method.md
      - explanation/physics.md
      - explanation/error-control.md
      - explanation/meshing.md
      - explanation/modes.md
      - validation.md
      - performance.md
      - architecture.md
