"""Each heavy library is loaded only by what uses it."""

import pytest
from helpers import QUICK, python

import rlnumba

# pandas loads pyarrow if it can, and Numba SciPy's top, so what is not needed is made unimportable.
WITHOUT = """
import sys
class Refuse:
    def find_spec(name, path=None, target=None):
        if name in sys.argv[1].split():
            raise ModuleNotFoundError(f"{name} was imported", name=name)
sys.meta_path.insert(0, Refuse)
import rlnumba
"""
EXTRAS = "HARK sequence_jacobian distributed polars h5py"
ON_DEMAND = f"{EXTRAS} pyarrow openpyxl statsmodels scipy.signal"
DRAWING = "matplotlib jinja2"
ALL_BUT_SOLVING = f"{ON_DEMAND} {DRAWING} scipy.stats scipy.interpolate scipy.optimize"


def without(libraries, program, **options):
    return python("-c", WITHOUT + program, libraries, **options)


def test_help_needs_no_numerical_library():
    program = """
from rlnumba_cli import main
for command in [[], *([name] for name in main.commands)]:
    main([*command, "--help"], standalone_mode=False)
"""
    printed = without(f"{ALL_BUT_SOLVING} numba scipy pandas", program)
    assert printed.count("Usage:") > 10


def test_the_kernels_need_no_tables():
    program = "from rlnumba.kernels import *; print(choose.__name__, rlnumba.allocate.__name__)"
    assert without(f"{ALL_BUT_SOLVING} pandas", program).split() == ["choose", "allocate"]


@pytest.mark.slow
def test_households_are_solved_and_simulated_with_little(tmp_path):
    program = f"""
config = rlnumba.Config().replace({QUICK})
rlnumba.solve(config), rlnumba.Population(rlnumba.pretrain(config), [1.0], 0, config).choose()
print(len(rlnumba.simulate(config, agents=3, periods=2, initial_assets=[0.0, 1.0, 2.0])))
from rlnumba_cli import main
main(["simulate", "--agent", "rational", "--format", "npz", "--quiet", "--out", "out"])
"""
    assert without(ALL_BUT_SOLVING, program, cwd=tmp_path).split()[0] == "6"
    assert (tmp_path / "out/panel.npz").exists()


@pytest.mark.parametrize(
    "libraries, exceptions",
    [
        (f"{ON_DEMAND} {DRAWING}", ["compare", "figure", "write_report"]),
        (f"{ON_DEMAND} scipy.stats", ["estimate"]),
    ],
    ids=["drawing", "distributions"],
)
@pytest.mark.slow
def test_public_names_load_without(libraries, exceptions):
    names = sorted(set(rlnumba.__all__) - set(exceptions))
    program = f"for name in {names}: print(getattr(rlnumba, name).__name__)"
    assert without(libraries, program).split() == names


def test_python_m_runs_the_command():
    assert python("-m", "rlnumba", "--version").split()[-1] == rlnumba.__version__
    assert "Usage: python -m rlnumba simulate" in python("-m", "rlnumba", "simulate", "--help")
