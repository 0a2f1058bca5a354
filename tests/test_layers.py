import ast
import configparser
import graphlib
import importlib.util
import itertools
import pkgutil
import sys

import pytest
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
                    assert rest.split(".")[0] in (*below, "version"), (path, name)
                elif folder.name == "kernels":
                    assert top in (*UNDER_KERNELS, *sys.stdlib_module_names), (path, name)


def module_imports():
    """Pairs of source files of which the first imports the second, anywhere in its code."""
    files = {}
    for path in [*ROOT.glob("rlnumba/**/*.py"), *ROOT.glob("cli/*.py")]:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        files[name.removesuffix(".__init__")] = path
    for path in files.values():
        for name in imports(path):
            imported = files.get(name) or files.get(name.rpartition(".")[0])
            if imported and imported != path:
                yield path.relative_to(ROOT).parts, imported.relative_to(ROOT).parts


def where_paths_part(importer, imported):
    depth = next(n for n in itertools.count(1) if importer[:n] != imported[:n])
    return importer[:depth], imported[:depth]


@pytest.mark.parametrize(
    "grouped",
    [lambda a, b: (a, b), lambda a, b: (a[:-1], b[:-1]), where_paths_part],
    ids=["files", "folders without their subfolders", "folders with their subfolders"],
)
def test_imports_form_no_circle(grouped):
    graph = graphlib.TopologicalSorter()
    for importer, imported in module_imports():
        # The top folder only lists the public names, holds the version and starts the command.
        if importer[0] == "rlnumba" and len(importer) == 2:
            continue
        first, second = grouped(importer, imported)
        if first != second:
            graph.add(first, second)
    assert len(list(graph.static_order())) > 20  # It raises CycleError, which names the circle.


def test_only_python_m_reaches_up_to_the_command():
    modules = ROOT.glob("rlnumba/*.py")
    reaching = [path.name for path in modules if any("rlnumba_cli" in n for n in imports(path))]
    assert reaching == ["__main__.py"]


def test_every_name_that_type_checkers_see_loads():
    declared = [name for name in imports(ROOT / "rlnumba/__init__.py") if "rlnumba." in name]
    declared.remove("rlnumba.version.__version__")
    declared.remove("rlnumba._old_names.register_old_modules")
    assert set(declared) == {f"rlnumba.{home}.{name}" for name, home in rlnumba._HOMES.items()}
    assert all(getattr(rlnumba, name).__name__ == name for name in rlnumba.__all__)


def test_every_folder_is_installed():
    listed = configparser.ConfigParser()
    listed.read(ROOT / "setup.cfg")
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("rlnumba/**/*.py")}
    packages = {".".join(folder.parts) for folder in folders} | {"rlnumba_cli"}
    assert set(listed["options"]["packages"].split()) == packages


def test_the_benchmarks_import_only_what_exists():
    """The benchmarks do not run in CI, so a rename could otherwise break them unseen."""
    names = {name for path in ROOT.glob("bench/*.py") for name in imports(path)}
    ours = [name for name in names if name.startswith("rlnumba.")]
    assert ours
    for name in ours:
        pkgutil.resolve_name(name)
