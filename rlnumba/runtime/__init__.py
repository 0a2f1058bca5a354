"""How work runs, which never changes its result: threads, progress bars and memory."""
