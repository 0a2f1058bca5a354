"""Anchored learners inside other libraries' models: sequence-jacobian and HARK."""
