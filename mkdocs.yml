# The manual as a site, which scripts/manual builds. scripts/site_hooks.py says how the pages are found.
site_name: deepcgs
site_description: Data-enabled predictive control in batches, on the CPU and the GPU
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [scripts/site_hooks.py]
extra_css: [docs/site.css]

theme:
  name: material
  font: false  # The default fonts would come from the network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  # Headings get the same anchors as on GitHub.
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Home: README.md
  - docs/installing.md
  - docs/concepts.md
  - Guides:
      - docs/guides/paper.md
      - docs/guides/sweep.md
      - docs/guides/robustness.md
      - docs/guides/qps.md
      - docs/guides/gpu.md
      - docs/guides/cluster.md
      - docs/guides/plant.md
      - docs/guides/tune.md
      - docs/guides/programs.md
  - Controllers:
      - docs/logs.md
      - docs/design.md
      - docs/controller.md
      - docs/real-plants.md
      - docs/operation.md
  - Studies:
      - docs/studies.md
      - docs/plants.md
      - docs/equations.md
      - docs/instruments.md
      - docs/metrics.md
      - docs/monte-carlo.md
      - docs/verify.md
      - docs/laws.md
      - docs/python.md
  - The solver:
      - docs/solver.md
      - docs/fast.md
      - docs/gradients.md
      - docs/cuda.md
      - docs/benchmark.md
  - Results:
      - docs/performance.md
      - docs/comparison.md
  - Reference:
      - docs/reference/study-keys.md
      - docs/reference/commands.md
      - docs/reference/python.md
      - docs/reference/cpp.md
  - The project:
      - CHANGELOG.md
      - docs/development.md
