"""Speed and memory, as ratios within one run. Run them with ``python -m benchmarks``."""
