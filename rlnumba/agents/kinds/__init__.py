"""The kinds of household: learners, their rivals, and users'. Start at `households.py`."""
