# The manual as a site: uv run --group site mkdocs serve
site_name: robustenkf
site_description: Robust feedback control, learned from a simulator alone
use_directory_urls: false # so that links and pictures have the same paths as in the Markdown
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [scripts/site_hooks.py]
exclude_docs: __pycache__/

theme:
  name: material
  font: false # nothing is loaded from another site
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - Overview: index.md
  - Guides:
      - guides/paper.md
      - guides/pde.md
      - guides/simulator.md
      - guides/environment.md
      - guides/log.md
      - guides/sensors.md
      - guides/references.md
      - guides/robustness.md
      - guides/nonlinear.md
      - guides/wake.md
      - guides/deploy.md
      - warnings.md
      - examples/README.md
  - Reference:
      - reference/python.md
      - reference/command.md
      - reference/keys.md
      - reference/simulators.md
      - reference/equations.md
      - reference/pdes.md
      - reference/data.md
      - reference/files.md
      - reference/controllers.md
      - reference/results.md
      - reference/export.md
  - Background:
      - method.md
      - reproduction.md
      - performance.md
      - upgrading.md
      - architecture.md
