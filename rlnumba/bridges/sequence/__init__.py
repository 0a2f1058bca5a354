"""Learners as a drop-in household for sequence-jacobian (Auclert et al., 2021).

Every answer is the wrapped block's rational answer plus a *learning effect*: the mean outcome of
simulated learners less that of rational twins who get the same income draws.

Users call `wrap.sequence_block`, which returns a `block.LearningBlock`. Each other module is one
step of the method, in the order of docs/block-method.md:

1. `model`: the wrapped block at a steady state, whose backward step is the only solver.
2. `preferences`: its discount factor, utility and budget, inferred from that step.
3. `economy`: the rational value function, in the steady state and at each date of a shock.
4. `belief_grid`: the block's choices under a range of beliefs about the value of saving.
5. `panel`: the perpetual-youth panel of learners and twins, who choose on that grid.
6. `measurement`: the learning effect on each output, hetoutputs included.
7. `steady_state`: the burn-in, the steady state's aggregates, and its internals.
8. `shock_sizes`: how large a shock to simulate.
9. `jacobian`: the Jacobian, all of it in `Jacobians.learning_effect`.
10. `nonlinear`: nonlinear paths, and with `starting` those from an edited distribution.
11. `interpolation`: local-linear interpolation between simulated steady states, for solvers.
12. `jackknife`: standard errors, and results under other learners.
13. `diagnostics`: warnings, and the check against sequence-jacobian.

What a block remembers is in `simulations`. Rational solutions are in `memory`, with their large
arrays in `cache`. Simulated results are kept under `signatures`, and written by `saving`.
"""
