"""Households: the rational solution, pre-training, panels and populations."""
