import ast
import configparser
import importlib.util
import sys

from helpers import ROOT

import rlnumba

ORDER = [
    "cli",
    "report",
    "studies",
    "experiments",
    "macro",
    "bridges",
    "agents",
    "files",
    "runtime",
    "model",
    "kernels",
    "progress",
]
UNDER_KERNELS = ("llvmlite", "numba", "numpy", "platformdirs")


def imports(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    folders = [ROOT / "cli", *(path.parent for path in ROOT.glob("rlnumba/*/__init__.py"))]
    assert sorted(folder.name for folder in folders) == sorted(ORDER)
    for folder in folders:
        below = ORDER[ORDER.index(folder.name) :]
        for path in folder.rglob("*.py"):
            for name in imports(path):
                top, _, rest = name.partition(".")
                assert top not in ("jax", "torch", "bench", "rlnumba_cli"), (path, name)
                if top == "rlnumba" and folder.name != "cli":
                    assert rest.split(".")[0] in (*below, "__version__"), (path, name)
                elif folder.name == "kernels":
                    assert top in (*UNDER_KERNELS, *sys.stdlib_module_names), (path, name)


def test_only_python_m_reaches_up_to_the_command():
    modules = ROOT.glob("rlnumba/*.py")
    reaching = [path.name for path in modules if any("rlnumba_cli" in n for n in imports(path))]
    assert reaching == ["__main__.py"]


def test_every_name_that_type_checkers_see_loads():
    declared = [name for name in imports(ROOT / "rlnumba/__init__.py") if "rlnumba." in name]
    assert rlnumba.__all__ == sorted(name.rpartition(".")[2] for name in declared)
    assert all(getattr(rlnumba, name).__name__ == name for name in rlnumba.__all__)


def test_every_folder_is_installed():
    listed = configparser.ConfigParser()
    listed.read(ROOT / "setup.cfg")
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("rlnumba/**/*.py")}
    packages = {".".join(folder.parts) for folder in folders} | {"rlnumba_cli"}
    assert set(listed["options"]["packages"].split()) == packages
