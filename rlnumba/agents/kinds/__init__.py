"""The kinds of household: ours, the rivals, and users' own. Start at `households.py`."""
