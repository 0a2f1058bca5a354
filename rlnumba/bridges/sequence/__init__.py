"""Learners as a drop-in household for sequence-jacobian (Auclert et al., 2021).

Every answer is the wrapped block's own, plus a *wedge*: simulated learners less rational twins.

- Reading the block: `problem`, `preferences`, `budget`, `stages`, `channels`
- Simulating it: `economy`, `ladder`, `luck`, `dynasties`, `policies`, `measures`
- From simulations to wedges: `steady`, `news`, `responses`, `paths`, `sizing`, `smoothing`
- Which simulations answer: `atlas`, `wedges`, `transitions`
- What a user meets: `wrap`, `block`, `answers`, `internals`, `doubts`, `views`, `check`
"""
