site_name: matrixeq
site_description: Matrix equations and constrained matrix fits, written as on paper and certified.
use_directory_urls: false
exclude_docs: |
  tools/
  figures/*.txt
hooks: [docs/tools/site_hooks.py]
watch: [README.md, CHANGELOG.md, examples, matrixeq]
extra_css: [manual.css]

validation:
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  icon:
    logo: material/matrix
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_", "!^noting$"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Control: control.md
      - Fitting and calibration: fitting.md
      - Correlation matrices: correlation.md
      - Tomography: tomography.md
      - Validating an iteration: validation.md
      - Speeding up cvxpy: cvxpy.md
      - Loops and batches: batches.md
      - Gradients: gradients.md
      - Large problems: large.md
      - From SciPy and MATLAB: migrating.md
  - Gallery:
      - Examples: gallery.md
      - The five papers: papers.md
  - Kinds of model:
      - The language: modelling.md
      - Structure: structure.md
      - Matrix inequalities (LMIs): inequalities.md
      - Norms: norms.md
      - Riccati equations: riccati.md
      - Periodic equations: periodic.md
      - Semidefinite fits: semidefinite.md
      - Tall fits: tall.md
  - Reference:
      - Solving: reference/solving.md
      - Modelling: reference/modelling.md
      - Results: reference/results.md
      - Errors and warnings: reference/errors.md
      - Other calls: reference/other.md
  - Details:
      - Outcomes: outcomes.md
      - Tolerances and proofs: accuracy.md
      - Methods: methods.md
      - Iterations: iterations.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Changelog: changelog.md
