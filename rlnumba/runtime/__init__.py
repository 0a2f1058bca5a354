"""How work runs, which never changes its result: threads and memory."""
