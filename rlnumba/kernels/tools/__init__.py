from .compatibility import required

with required():  # A Numba that cannot be imported at all gets the same message.
    import numba  # noqa: F401
