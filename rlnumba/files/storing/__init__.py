"""Writing rlnumba's files: atomic replacement, archives, result tables, panels and the cache."""
