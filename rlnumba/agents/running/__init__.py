"""Running households: whole lives for a panel, or in lock step with an economy."""
