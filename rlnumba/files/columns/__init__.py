"""What a table's columns mean: roles, states, periods and ids. Start at `inputs.py`."""
