"""Print every benchmark, or the parts named on the command line."""

import os
import platform
import sys
from importlib import metadata, util

import click
from numba.core.codegen import ll

import rlnumba

from . import assembly, embedded, learner, regressions, release, scale, solvers

PARTS = {
    "peers": learner.against_peers,
    "release": lambda _: release.kernels(),
    "replicate": lambda _: release.replicate(),
    "embedded": embedded.report,
    "block": lambda _: embedded.block(),
    "lives": learner.long_lives,
    "dense": learner.dense_against_blas,
    "assembly": assembly.report,
    "solvers": lambda _: solvers.report(),
    "regressions": lambda _: regressions.report(),
    "startup": lambda _: scale.start_up(),
    "scale": lambda _: scale.large_panels(),
    "million": lambda _: scale.million(),
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Run it while the machine is otherwise idle."""
    installed = filter(util.find_spec, ("numba", "numpy", "statsmodels", "jax", "torch"))
    versions = (f"{name} {metadata.version(name)}" for name in installed)
    print(f"{ll.get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(versions))
    network = rlnumba.pretrain()
    for name in parts or PARTS:
        PARTS[name](network)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
