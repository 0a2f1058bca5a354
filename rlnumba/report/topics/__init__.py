"""One file for each topic: its tables, its figures, and its section of the page."""
