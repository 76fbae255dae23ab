site_name: fastsemucb
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: "*.py"
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            heading_level: 3
markdown_extensions: [mkdocs-click, pymdownx.superfences, tables, {toc: {toc_depth: 3}}]
nav:
  - Home: index.md
  - Guides: [guides/paper.md, guides/scaling.md, guides/networks.md, guides/service.md]
  - Topics: [policies.md, worlds.md, cli.md, library.md, logs.md, counts.md, inputs.md, sweeps.md, leaping.md]
  - Background: [method.md, performance.md, files.md, development.md]
  - Reference: [reference/library.md, reference/commands.md]
