"""Speed and memory, each figure measured beside its peer in one run: `python -m benchmarks.speed`."""
