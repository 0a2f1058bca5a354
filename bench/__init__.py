"""Benchmarks. Run ``python -m bench`` from a clone, with the extra ``bench`` installed."""
