site_name: obstoolbox
site_description: Verified observer design for python-control
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false

nav:
  - Start:
      - Overview: index.md
      - Which observer do I need?: choosing.md
      - Coming from MATLAB: matlab.md
      - Glossary: glossary.md
  - Designs:
      - Plants and observability: plants.md
      - Luenberger, reduced and Kalman: linear.md
      - Kalman filters for real logs: kalman-filter.md
      - Functional observers: functional.md
      - Unknown inputs: unknown-input.md
      - Descriptor systems: descriptor.md
      - Perfect observers: perfect.md
      - Nonlinear plants: nonlinear.md
      - Operating points: operating-points.md
      - Extended and unscented filters: nonlinear-filters.md
      - Moving horizon estimation: moving-horizon.md
      - Proven nonlinear observers: proven.md
      - Lipschitz plants: lipschitz.md
      - LMI design: lmi.md
      - Fractional plants: fractional.md
      - The certificate: certificate.md
      - Checking the papers: papers.md
  - Using them:
      - Comparing designs: compare.md
      - Simulation: simulation.md
      - Blocks and diagrams: blocks.md
      - Controllers and switching blocks: switching.md
      - Writing a block: writing-blocks.md
      - Closed-loop analysis: closed-loop.md
      - Studies: studies.md
      - Reports: report.md
      - Plants from files: files.md
      - Reading logs: reading-logs.md
      - Logs and live loops: logs.md
      - Export: export.md
      - A whole controller as C: firmware.md
  - Reference:
      - Speed, robustness and limits: performance.md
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
