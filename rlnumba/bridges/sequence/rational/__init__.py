"""Steps 1 to 3 of docs/block-method.md: reading the wrapped model, and verifying that reading.

1. `model`: the wrapped block at a steady state, whose backward step is the only solver.
   `law_of_motion` verifies that its households move as simulated ones will.
2. `preferences`: its discount factor and utility. `probes` runs the backward step, `utility_forms`
   fits the standard forms, `optimality` verifies them, and `budget` finds the budget constraint.
3. `economy`: the rational value function, in the steady state and at each date of a shock.

Solved economies are kept in `memory`, with their large arrays in `cache`. They are recognised by
their `signatures`, under which simulations are kept too.
"""
