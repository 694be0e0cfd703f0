site_name: eqgen
hooks: [docs/mathjax.py]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy]
extra_javascript: [mathjax/tex-svg.js]
extra_css: [style.css]
markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: { mode: generic, tag: div }
nav:
  - Overview: index.md
  - tutorial.md
  - outbreak.md
  - schools.md
  - immunising.md
  - declaring.md
  - recipes.md
  - networks.md
  - structure.md
  - cliques.md
  - turnover.md
  - graphs.md
  - closures.md
  - solving.md
  - measures.md
  - fitting.md
  - transitions.md
  - bifurcations.md
  - finite.md
  - simulation.md
  - sweeps.md
  - Catalogue: catalogue/index.md
  - paper.md
  - benchmarks.md
  - limits.md
  - Python reference: api.md
  - Command reference: cli.md
  - For maintainers:
      - architecture.md
      - internals/closures.md
      - internals/solver.md
      - internals/steady.md
      - internals/searches.md
      - internals/noise.md
      - internals/simulator.md
not_in_nav: catalogue/*.md
