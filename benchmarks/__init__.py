"""Speed, as ratios to peers measured in the same run. Run with ``python -m benchmarks``."""
