"""Reading users' tables, and storing our own files."""

__path__.append(f"{__path__[0]}/former")
