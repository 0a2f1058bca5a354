"""From a user's file, in any format, to a table. Start at `formats.py`."""
