"""General equilibrium and sequence-space Jacobians."""
