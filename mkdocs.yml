site_name: qctrl
site_description: Microwave pulses for gates on superconducting qudits
strict: true
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]
watch: [README.md, configs, qctrl_cli]

theme:
  name: material
  font: false  # nothing is fetched from elsewhere, so the site works behind a cluster's firewall
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]

nav:
  - Overview: index.md
  - Learn:
      - Installing: install.md
      - Tutorial: tutorial.md
      - The ideas: ideas.md
      - Gallery: gallery.md
      - Against DRAG: drag.md
  - How to:
      - Real devices: devices.md
      - Freer targets: targets.md
      - Pulses for the real chip: real-chip.md
      - Calibration: calibration.md
      - Instruments: instrument.md
      - Decay: open-systems.md
      - Export: export.md
      - Sweeps and clusters: hpc.md
      - Whole chips: chips.md
      - Python: python.md
      - Coming from other tools: migrating.md
  - Look up:
      - The spec: spec.md
      - Commands: commands.md
      - Python reference: api.md
      - The pulse file: pulse-file.md
      - Conventions: conventions.md
  - Inside:
      - The method: method.md
      - Performance: performance.md
      - The code: code.md

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # the anchors that GitHub makes

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            members_order: source
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
