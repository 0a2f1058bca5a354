"""Reading users' tables, and storing our own files."""
