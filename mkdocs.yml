site_name: obstoolbox
site_description: Verified observer design for python-control
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false

nav:
  - Overview: index.md
  - Tutorials:
      - A closed loop and its C: tutorials/loop.md
      - Tuned estimates from a log: tutorials/log.md
      - The five papers: tutorials/papers.md
  - Where to start:
      - Which observer do I need?: choosing.md
      - Coming from MATLAB: matlab.md
      - Glossary: glossary.md
  - Plants:
      - Plants and observability: plants.md
      - Nonlinear plants: nonlinear.md
      - Operating points: operating-points.md
      - Descriptor systems: descriptor.md
      - Plants from files: files.md
  - Linear observers:
      - Luenberger, reduced and Kalman: linear.md
      - Functional observers: functional.md
      - Unknown inputs: unknown-input.md
      - LMI design: lmi.md
      - Perfect observers: perfect.md
      - Fractional plants: fractional.md
  - Nonlinear observers:
      - Proven nonlinear observers: proven.md
      - Lipschitz plants: lipschitz.md
  - Logs and filters:
      - Reading logs: reading-logs.md
      - Logs and live loops: logs.md
      - Kalman filters for real logs: kalman-filter.md
      - Extended and unscented filters: nonlinear-filters.md
      - Moving horizon estimation: moving-horizon.md
  - Judging a design:
      - The certificate: certificate.md
      - Simulation: simulation.md
      - Comparing designs: compare.md
      - Studies: studies.md
      - Reports: report.md
  - Closed loops:
      - Blocks and diagrams: blocks.md
      - Controllers and switching blocks: switching.md
      - Closed-loop analysis: closed-loop.md
      - Writing a block: writing-blocks.md
  - Export:
      - C, MATLAB and pickles: export.md
      - A whole controller as C: firmware.md
  - Reference:
      - Speed, robustness and limits: performance.md
      - Running the benchmarks: benchmarks.md
      - Checking the papers: papers.md
      - API of obstoolbox: api-obstoolbox.md
      - API of blocks: api-blocks.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - tables
  - fenced_code

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            show_bases: false
            show_source: false
            show_root_toc_entry: false
