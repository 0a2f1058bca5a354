"""Small configurations, test networks, and ways to run commands, which many tests share."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import plain
from click.testing import CliRunner

import rlnumba
from rlnumba_cli import main

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"

# The paper's economy with a small network and a loose fit, which pre-trains in a moment.
QUICK = {"network.hidden": 16, "network.points": 100, "network.tolerance": 0.03}
SMALL = rlnumba.Config().replace(QUICK)
SMALL_FLAGS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]

# An economy without the paper's special cases: three states, debt, and utility that is not log.
GENERAL = SMALL.replace(
    {
        "household": {"beta": 0.95, "interest_rate": 0.02, "risk_aversion": 2.0},
        "income.levels": [1.0, 0.5, 1.6],
        "income.transition": [[0.8, 0.1, 0.1], [0.4, 0.5, 0.1], [0.2, 0.05, 0.75]],
        "grid": {"min_assets": -0.5, "max_assets": 6.0, "choices": 1500},
        "network": {"hidden": 21, "tolerance": 0.1},
    }
)


def random_network(rng, hidden):
    """Return a network with `hidden` units a layer and normal weights from the generator `rng`.

    Weights after the first layer are divided by the root of the width, so that the output is of
    order 1. The two inputs get arbitrary means and scales, so that a kernel that ignored them would
    fail.
    """
    return rlnumba.Network(
        w1=rng.normal(size=(hidden, 2)),
        b1=rng.normal(size=hidden),
        w2=rng.normal(size=(hidden, hidden)) / np.sqrt(hidden),
        b2=rng.normal(size=hidden) * 0.3,
        w3=rng.normal(size=hidden) / np.sqrt(hidden),
        b3=rng.normal(),
        input_mean=[0.7, 2.0],
        input_scale=[0.3, 1.3],
    )


def awkward(kind, rng, hidden):
    """Return a random network with `hidden` units a layer, changed to be a hard case for the
    argmax.

    `kind` is one of `AWKWARD`, and "plain" changes nothing. Dead units have biases so low that they
    never activate. Coinciding kinks repeat each unit three times. Kinks on the limit remove the
    income input and half of the first layer's biases, and all of the second's, so that those units
    switch at savings of 0. Jagged multiplies the output by 10, which gives many local maxima.
    """
    network = random_network(rng, hidden)
    arrays = {name: getattr(network, name) for name in plain.LEARNED}
    if kind == "dead units":
        arrays["b1"][::2] -= 50
        arrays["b2"][::3] -= 50
    elif kind == "zero weights":
        for array in arrays.values():
            array *= rng.random(array.shape) < 0.6
    elif kind == "coinciding kinks":
        for name in ("w1", "b1", "w2", "b2"):
            arrays[name][:] = arrays[name][np.arange(hidden) // 3]
    elif kind == "kinks on the limit":
        arrays["w1"][:, 0] = arrays["b1"][::2] = arrays["b2"][:] = 0
        arrays["input_mean"] = [0.0, 0.0]
    elif kind == "jagged":
        arrays["w3"] *= 10
    return dataclasses.replace(network, **arrays)


AWKWARD = [
    "plain",
    "dead units",
    "zero weights",
    "coinciding kinks",
    "kinks on the limit",
    "jagged",
]


def cli(*args, small=True):
    """Run ``rlnumba <args> --quiet`` in this process, with the `QUICK` settings if `small`."""
    settings = SMALL_FLAGS if small else []
    return CliRunner().invoke(main, [*map(str, args), *settings, "--quiet"])


def succeeded(result):
    assert result.exit_code == 0, (result.output, result.exception)
    return result


def python(*args, cwd=None, timeout=600, **environment):
    """Run Python with `args` in a new process, assert that it succeeds, and return its stdout.

    `environment` is added to this process's variables, and `timeout` is in seconds.
    """
    process = subprocess.run(
        [sys.executable, *map(str, args)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert process.returncode == 0, process.stderr
    return process.stdout
