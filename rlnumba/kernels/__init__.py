"""The learner's Numba kernels. Start with `plain`, the paper's learner in ordinary loops.

Everything else here computes the same thing faster, and is tested against `plain`:

- `fitted`, whose functions are exported here, is one household's day and night;
- `anchored` is the same for a household that learns departures from the rational expected value;
- `network` has the forward pass, the TD error, backpropagation and Adam, in vector instructions;
- `search` has the argmax over the savings grid;
- `loops` runs many households, and `block` those of `rlnumba.sequence_block`;
- `tools` compiles them.

The functions exported here and by `anchored` are public and can be called from any ``@njit``
function, inside ``prange`` too. `rlnumba.allocate` builds their arguments. They trust those
arguments, and only `workspace` allocates.
"""

from . import anchored, plain
from .fitted import choose, learn, learn_from
from .network.passes import evaluate, gradient
from .network.workspace import workspace

__all__ = [
    "anchored",
    "choose",
    "evaluate",
    "gradient",
    "learn",
    "learn_from",
    "plain",
    "workspace",
]
