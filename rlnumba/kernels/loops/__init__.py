"""Loops over households and periods, and the rational solver's."""
