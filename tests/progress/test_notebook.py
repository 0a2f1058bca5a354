"""The progress display in a real Jupyter kernel."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

VIEW = "application/vnd.jupyter.widget-view+json"

SETUP = """
import time
from rlnumba.progress import displays, tasks

def call():
    with tasks.showing(None, "<steady state>"):
        for _ in tasks.track(range(3), "burn-in"):
            time.sleep(0.01)

call()
displays.Display.delay = 0
"""
SOLVER = """
for _ in range(5):
    call()
    print("residual")
"""
COMPILING = """
displays.Display.delay = 0.05
with tasks.showing(None, "a step that reports nothing"):
    while tasks._reporter.display._output is None:
        time.sleep(0.01)
"""
CALIBRATION = """
import rlnumba
from sequence_jacobian.examples import krusell_smith as ks
displays.Display.delay = 0
block = rlnumba.sequence_block(ks.hh.add_hetinputs([ks.income, ks.make_grids]), agents=64)
inputs = dict(r=0.01, w=0.89, beta=0.98, eis=1, rho=0.9, sigma=0.5, nS=3, nA=50, amax=50)
ss = block.solve_steady_state(inputs, {"beta": (0.95, 0.985)}, {"A": 3.0}, solver="brentq")
"""


def run(*sources):
    """Return each cell's displays and printed text, and the final state of every bar widget."""
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in sources])
    environment = {name: x for name, x in os.environ.items() if name != "RLNUMBA_PROGRESS"}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]])
    NotebookClient(book, timeout=600, allow_errors=True).execute(env=environment)
    saved = book.metadata.get("widgets", {}).get("application/vnd.jupyter.widget-state+json", {})
    bars = [x["state"] for x in saved.get("state", {}).values() if "bar_style" in x["state"]]
    shown = [[x.data for x in c.outputs if x.output_type == "display_data"] for c in book.cells]
    return shown, ["".join(x.get("text", "") for x in c.outputs) for c in book.cells], bars


def test_each_long_cell_has_one_widget_which_ends_full_and_never_red():
    shown, printed, bars = run(SETUP, SOLVER, "call(); raise KeyError", COMPILING, "x = 1")
    assert [len(cell) for cell in shown] == [0, 1, 1, 1, 0]
    assert printed == ["", "residual\n" * 5, "", "", ""]
    endings = [cell[0]["text/plain"].split()[1] for cell in shown[1:4] if VIEW in cell[0]]
    assert endings == ["finished", "stopped", "finished"]
    assert [bar["bar_style"] for bar in bars] == ["success", "info", "success"]
    assert all(bar["value"] == bar["max"] for bar in bars)


def test_without_ipywidgets_one_html_bar_is_updated_in_place():
    shown, printed, bars = run(SETUP + "import sys; sys.modules['ipywidgets'] = None", SOLVER)
    ((bar,),) = shown[1:]
    assert bar["text/html"].startswith('<progress value="1.000"></progress> rlnumba finished')
    assert printed == ["", "residual\n" * 5] and not bars


@pytest.mark.slow
def test_a_calibration_by_sequence_jacobian_has_one_widget():
    shown, _, bars = run(SETUP, CALIBRATION)
    assert len(shown[1]) == 1 and [bar["bar_style"] for bar in bars] == ["success"]
