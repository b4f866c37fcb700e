site_name: hpcsel
site_description: Decisions from stochastic simulation, with a stated confidence
use_directory_urls: false  # so that the built site also opens from a folder
strict: true

theme:
  name: material
  font: false  # the site must need no other host
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }  # it misreads "a, b, **c"
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Tutorial:
      - hpcsel in ten minutes: tutorial.md
  - Guides:
      - Attaching a simulator: simulators.md
      - SimPy, salabim, Ciw and Mesa: libraries.md
      - Adaptors for C, Java and C#: adaptors.md
      - Federations: federations.md
      - Python: python.md
      - Runs you already have: analyze.md
      - Percentiles, probabilities and derived outputs: percentiles.md
      - Choosing a procedure: choosing.md
      - Guarantees and assumptions: guarantees.md
      - Search: search.md
      - Steady state: steady-state.md
      - Capacity: capacity.md
      - Compromise: compromise.md
      - Reports and notebooks: reports.md
      - Clusters: clusters.md
      - Server: server.md
  - Reference:
      - Study file: study-file.md
      - Command line: command-line.md
      - Python API: api.md
      - A simulator's outputs: outputs.md
      - Tables: tables.md
      - The --out folder: folder.md
      - The default procedure: betting.md
      - Selection procedures: selection.md
      - Feasibility procedures: feasibility.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
