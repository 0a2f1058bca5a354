"""Learners as a drop-in household for sequence-jacobian (Auclert et al., 2021).

Every answer is the wrapped block's own, plus a *wedge*: simulated learners less rational twins.

- Reading the block: `problem`, `preferences`, `budget`, `stages`
- Simulating it: `economy`, `ladder`, `dynasties`, `hetoutputs`
- From simulations to wedges: `steady`, `news`, `paths`, `sizing`, `smoothing`, `atlas`, `wedges`
- What a user meets: `wrap`, `block`, `internals`, `doubts`, `views`, `check`
"""
