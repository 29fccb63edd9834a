site_name: rankmin
theme: readthedocs
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - modelling.md
  - results.md
  - tolerance.md
  - methods.md
  - products.md
  - lifts.md
  - scikit-learn.md
  - migrating.md
  - upgrading.md
  - command-line.md
  - files.md
  - Applications:
      - applications/realize.md
      - applications/fit.md
      - applications/identify.md
      - applications/controller.md
      - applications/embed.md
      - applications/factor.md
      - applications/complete.md
      - applications/approximate.md
      - applications/sparse.md
      - applications/knapsack.md
      - applications/subset-sum.md
      - applications/lcp.md
      - applications/unit-modulus.md
      - applications/phase.md
      - applications/powerflow.md
      - applications/solve.md
  - gallery.md
  - benchmarks.md
  - api.md
  - contributing.md
  - plan.md
