site_name: dote
site_description: Learned traffic engineering for wide-area networks
site_dir: site
use_directory_urls: false  # so that the site also opens from the disk
strict: true
hooks: [docs/hooks.py]
watch: [platform/dote]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site loads nothing from outside. So it has no web font, and no repo_url, whose widget would ask the host.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [platform]
          options:
            allow_inspection: false  # it reads the source, and imports nothing
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Tutorials:
      - tutorials/first-run.md
      - tutorials/your-own-network.md
      - tutorials/from-python.md
  - Guides:
      - guides/exports.md
      - guides/evaluation.md
      - guides/operable.md
      - guides/routing.md
      - guides/sweeps.md
      - guides/clusters.md
      - guides/retraining.md
      - guides/extending.md
  - Concepts:
      - concepts/tunnels.md
      - concepts/models.md
      - concepts/oracle.md
      - concepts/schemes.md
      - concepts/glossary.md
  - Reference:
      - reference/configuration.md
      - reference/command-line.md
      - reference/data-formats.md
      - reference/reading.md
      - Public datasets: repository/datasets/README.md
      - reference/synthetic-traffic.md
      - reference/python-api.md
      - reference/limits.md
      - reference/upgrading.md
      - reference/renamed-names.md
  - Results:
      - results/benchmarks.md
      - results/results.md
  - Development:
      - dev/architecture.md
