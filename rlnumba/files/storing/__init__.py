"""Our own files: atomic writing, archives, panels, settings and the cache."""
