"""Learners as a drop-in household for sequence-jacobian (Auclert et al., 2021).

Every answer is the wrapped block's rational answer plus a *learning effect*: the mean outcome of
simulated learners less that of rational twins who get the same income draws.

The method's steps are numbered as in docs/block-method.md, and are in two folders, each of which
lists its files in its ``__init__.py``:

- `rational`, steps 1 to 3, reads and verifies the wrapped model. It knows nothing of learners.
- `learning`, steps 4 to 13, simulates them. The whole Jacobian is in `learning.jacobian`.

The files here are the interface to sequence-jacobian, and neither folder imports them:

- `wrap`: `sequence_block`, which users call.
- `block`: the `LearningBlock` that it returns, which receives sequence-jacobian's calls.
- `solvers` and `calibration`: which solver is running, and what to do at its trial points.
- `households`: the table that `LearningBlock.panel` returns.
- `simulations` and `saving`: all that a block remembers, and its file.
- `one_asset`: the standard household's matrices, for ``rlnumba jacobian --household``.
"""
