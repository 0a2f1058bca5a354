"""Loops over households and periods, and those of the endogenous grid method."""
