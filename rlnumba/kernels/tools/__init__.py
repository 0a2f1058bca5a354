"""Compiling and caching kernels, and the vector and scalar instructions that they use."""

from .compatibility import required

with required():  # A Numba that cannot be imported at all gets the same message.
    import numba  # noqa: F401
