"""Households: solving their problem, their networks, their kinds, and running them."""

__path__.append(f"{__path__[0]}/former")
