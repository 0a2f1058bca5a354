"""Whether the hot loops compile to vector instructions."""

import re

import numba
import numpy as np

import rlnumba
from rlnumba.kernels.network import adam, passes, pieces
from rlnumba.kernels.network.layout import unpack
from rlnumba.kernels.network.passes import SIGNALS
from rlnumba.kernels.search import dense

from .workload import CONFIG

_ARITHMETIC = r"^\s*(?:v?(?:fn?m(?:add|sub)\d*|mul|div|sqrt)[ps][sd]|f(?:ml[as]|mul|div|sqrt))\b.*"
_PACKED = re.compile(r"p[sd]\s|\.[24][sd]\b")  # x86, then ARM


def report(network: rlnumba.Network) -> None:
    """Print how many of four hot kernels' arithmetic instructions act on vectors, and on scalars.

    Each is compiled again, with example arguments, since code from the cache has no assembly to
    inspect. `_ARITHMETIC` matches multiplications, divisions and roots on x86 and ARM, and
    `_PACKED` those of them that act on vectors.
    """
    print("\nMultiplies, divisions and roots in the assembly: vector / scalar")
    for precision in ("float64", "float32"):
        state = rlnumba.allocate(network, 1, CONFIG.replace({"network.precision": precision}))
        weights, signals = state.weights[0], state.weights[0, :SIGNALS].copy()
        dense_arguments = (weights, 1.0, 1.0, 0.97, unpack.py_func(state.settings))
        rule = (True, 0.0, 1.0)
        calls = {
            passes.forward: (weights, (0.0, 0.0), signals, weights.shape[1]),
            adam.descend: (weights, state.moments[0], (0.0, 0.0), 1.0, signals, rule, False),
            pieces.trace: (weights, 1.0, 0.0, 1e-3, 1e3, np.empty((1000, 2), precision)),
            dense.argmax_dense: dense_arguments,
        }
        counts = []
        for kernel, args in calls.items():
            recompiled = numba.njit(_nrt=False, error_model="numpy")(kernel.py_func)
            recompiled(*args)
            instructions = re.findall(
                _ARITHMETIC, recompiled.inspect_asm(recompiled.signatures[0]), re.MULTILINE
            )
            packed = sum(bool(_PACKED.dense_arguments(line)) for line in instructions)
            counts.append(f"{kernel.__name__} {packed}/{len(instructions) - packed}")
        print(f"  {precision}: {', '.join(counts)}")
