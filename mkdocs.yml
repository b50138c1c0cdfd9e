site_name: rfinvert
strict: true
# So that site/index.html opens from disk.
use_directory_urls: false
hooks: [docs/site_pages.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  # The default fonts would be fetched from the network.
  font: false
  features: [navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that code hosts make, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Decorators complete the signatures and docstrings, so the source alone is not enough.
            force_inspection: true
            extensions: [docs/site_docstrings.py]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            members_order: source
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Start here:
      - introduction.md
      - Tutorial: tutorial.md
      - figures.md
      - moving.md
      - glossary.md
  - Methods:
      - Receiver functions: receiver-functions.md
      - review.md
      - hk.md
      - hk-model.md
      - checking.md
      - hard-stations.md
      - dip-and-anisotropy.md
      - array.md
      - lab.md
      - layers.md
      - maps.md
      - clusters.md
      - tectonics.md
      - profiles.md
      - synthetics.md
  - Look-up:
      - study.md
      - commands.md
      - flags.md
      - formats.md
      - api.md
      - api-reference.md
      - references.md
      - changelog.md
  - Evidence:
      - calibration.md
      - performance.md
  - Development:
      - contributing.md
      - architecture.md
