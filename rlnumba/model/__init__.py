"""Frozen, validated descriptions of the model. Nothing here computes or touches a file."""
