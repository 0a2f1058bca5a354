"""Steps 4 to 13 of docs/block-method.md: simulating learners in a verified rational economy.

4. `belief_grid`: the block's choices under a range of beliefs about the value of saving.
5. `panel`: the perpetual-youth panel of learners and twins, who choose on that grid.
6. `measurement`: the learning effect on each output, hetoutputs included.
7. `steady_state`: the burn-in and the aggregates. `internals` and `means` make the arrays.
8. `shock_sizes`: how large a shock to simulate.
9. `jacobian`: the Jacobian, all of it in `Jacobians.learning_effect`.
10. `nonlinear`: nonlinear paths, and with `starting` those from an edited distribution.
11. `interpolation`: local-linear interpolation between simulated steady states, for solvers.
12. `jackknife`: standard errors, and results under other learners.
13. `diagnostics`: warnings, and the check against sequence-jacobian.
"""
