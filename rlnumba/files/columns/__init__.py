"""What the columns of a user's table mean: roles, states, periods and ids. Start at `inputs.py`.

A *role* is a quantity that rlnumba needs, such as "agent" or "assets", whatever the user calls its
column. `roles.TableReader` finds the column for each.
"""
