"""A build step, named in setup.cfg, that makes an editable install come before a bare folder.

Python takes any folder named rlnumba on its path for an empty namespace package, before it asks
setuptools' finder for the checkout. Releases before 0.3.0 left such a folder in site-packages,
holding compiled kernels; a clone named rlnumba is another, seen from its parent.
"""

from pathlib import Path

from setuptools.command.build_py import build_py

MODULE = "_rlnumba_checkout"
FINDER = '''\
"""Import rlnumba from its checkout where Python would take a folder with no __init__.py."""

import sys
from importlib.machinery import PathFinder


class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        found = PathFinder.find_spec(name) if name == "rlnumba" else None
        if found is not None and found.origin is None:
            return PathFinder.find_spec(name, [{checkout!a}])
        return None


sys.meta_path.insert(0, Finder)
'''


class BuildPy(build_py):
    def run(self) -> None:
        """Build as setuptools does, and add an import hook to the wheel of an editable install.

        The hook is the source text `FINDER`, filled in with this checkout's path and saved as the
        module `MODULE`. It imports rlnumba from the checkout where Python would otherwise take a
        folder of that name with no ``__init__.py``. Python runs the import line of a ``.pth`` file
        at every start, which installs the hook.
        """
        super().run()
        if self.editable_mode:
            wheel = Path(self.get_finalized_command("install").install_lib)
            finder = FINDER.format(checkout=str(Path(__file__).resolve().parents[1]))
            (wheel / f"{MODULE}.py").write_text(finder, encoding="ascii")
            (wheel / f"{MODULE}.pth").write_text(f"import {MODULE}\n", encoding="ascii")
