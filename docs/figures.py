"""Draw the manual's figures by running its own code: ``python docs/figures.py [NAME ...]``.

All of them take about twenty minutes on two cores. Each records the code that drew it, and a test
fails if that code has changed since.
"""

import contextlib
import hashlib
import re
import runpy
import sys
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).parent
_README = """
import rlnumba

figure = rlnumba.figure(rlnumba.replicate(exhibits=False), "mpc_by_quarter")
"""
_BENEFITS = """
import rlnumba
from rlnumba.studies.benefit_race import benefit_race

figure = rlnumba.figure(benefit_race(seed=301), "benefit_spending")
"""


def sources() -> dict[str, str]:
    """Return the code behind each figure, by the figure's name.

    Each piece of code leaves its figure in the variable `figure`. For a figure in the tutorial it
    is all the Python blocks above that image, and for a worked example it is the script.
    """
    code = {"mpc_by_quarter": _README, "benefit_spending": _BENEFITS}
    tutorial = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for image in re.finditer(r"\(figures/(\w+)\.png\)", tutorial):
        blocks = re.findall(r"```python\n(.*?)```", tutorial[: image.start()], re.DOTALL)
        code[image[1]] = "\n".join(blocks)
    scripts = sorted(DOCS.glob("examples/*.py"))
    return code | {path.stem: path.read_text(encoding="utf-8") for path in scripts}


def stamp(source: str) -> str:
    """A digest of the code, without its comment lines."""
    lines = [line for line in source.splitlines() if line.strip() and line.lstrip()[0] != "#"]
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]


def draw(name: str, source: str) -> None:
    """Run `source` in a temporary folder, and save its figure with the stamp of that code."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        script = Path(folder, f"{name}.py")
        script.write_text(source.replace("plt.show()", "pass"), encoding="utf-8")
        figure = runpy.run_path(str(script), run_name="__main__")["figure"]
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110, metadata={"Source": stamp(source)})


if __name__ == "__main__":
    matplotlib.use("agg")
    known = sources()
    for name in sys.argv[1:] or known:
        if name not in known:
            sys.exit(f"no figure is called {name}; choose from {', '.join(known)}")
        print(f"{name}:", flush=True)
        draw(name, known[name])
