"""Anchored learners inside the models of sequence-jacobian and HARK."""
