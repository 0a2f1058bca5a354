"""Compiling, threads, vectors and arithmetic, for the other kernels."""
