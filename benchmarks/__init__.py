"""Time skpursuit beside the tools it replaces: ``python -m benchmarks --help``."""
