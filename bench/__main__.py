"""Print every benchmark, or the parts named on the command line."""

import os
import platform
import subprocess
import sys
from importlib import metadata, util

import click
from numba.core.codegen import ll

import rlnumba

from . import (
    assembly,
    block,
    commands,
    embedded,
    learner,
    regressions,
    release,
    scale,
    solvers,
    tuned,
)

# Each part is called with the paper's pre-trained network, which only some of them use.
PARTS = {
    "peers": learner.against_peers,
    "release": lambda _: release.kernels(),
    "commands": lambda _: commands.report(),
    "replicate": lambda _: release.replicate(),
    "evidence": lambda _: release.evidence(),
    "embedded": embedded.report,
    "block": lambda _: block.answers(),
    "verification": lambda _: block.verification(),
    "calibration": lambda _: block.calibration(),
    "first-block": lambda _: block.first_result(),
    "examples": lambda _: block.examples(),
    "two-asset": lambda _: block.two_asset(),
    "lives": learner.long_lives,
    "tuned": tuned.report,
    "dense": learner.dense_against_blas,
    "assembly": assembly.report,
    "solvers": lambda _: solvers.report(),
    "regressions": lambda _: regressions.report(),
    "startup": lambda _: scale.start_up(),
    "scale": lambda _: scale.large_panels(),
    "panel-memory": lambda _: scale.panel_memory(),
    "million": lambda _: scale.million(),
}
# The environment in which Numba, PyTorch, MKL and JAX use no instructions beyond AVX2.
AVX2 = {
    "NUMBA_CPU_NAME": "znver3",
    "NUMBA_CPU_FEATURES": "",  # Otherwise Numba adds all of this processor's.
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--avx2", is_flag=True, help="Keep Numba, PyTorch and JAX from using AVX-512.")
def main(parts: tuple[str, ...], avx2: bool) -> None:
    """Run the benchmarks named in PARTS, by default all, while the machine is otherwise idle.

    The processor and the packages' versions are printed first. With --avx2 the benchmarks run in a
    new process, because the packages read their instruction set when they are imported.
    """
    if avx2:
        sys.exit(subprocess.call([sys.executable, "-m", "bench", *parts], env=os.environ | AVX2))
    installed = filter(util.find_spec, ("numba", "numpy", "statsmodels", "jax", "torch"))
    versions = (f"{name} {metadata.version(name)}" for name in installed)
    processor = os.environ.get("NUMBA_CPU_NAME") or ll.get_host_cpu_name()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(versions))
    network = rlnumba.pretrain()
    for name in parts or PARTS:
        PARTS[name](network)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
