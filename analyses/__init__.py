"""Published results, real-data studies and benchmarks. Run one with `python -m analyses.NAME`."""
