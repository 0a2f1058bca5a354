"""Households, in four layers, each of which imports only those before it.

`solving` finds the rational solution and makes anchors. `networks` makes and stores the networks
that learners are born with. `kinds` says how each kind of household chooses and learns. `running`
takes households through time. Beside them, `sample` draws initial assets and income histories.
"""
