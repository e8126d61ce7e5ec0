"""Speed, as ratios to a peer in the same run. ``python -m benchmarks`` runs them all."""

import os

# One thread, for ours and the peer alike, so that a ratio does not depend on the number of cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
