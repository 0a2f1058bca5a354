"""The last release's source beside this tree, so that the two can take turns in one run."""

import io
import subprocess
import zipfile
from pathlib import Path

from rlnumba.files.storing.cache import cache_folder

RELEASE = "0c4e114"
ROOT = Path(__file__).parents[1]


def trees() -> tuple[Path, Path]:
    """Return the folders with the source of the last release, and of this working tree.

    On first use the commit `RELEASE` is unpacked from the git history into the cache folder. Its
    ``cli`` is renamed to ``rlnumba_cli``, as an install would, so that putting the folder on
    PYTHONPATH makes both packages import from it.
    """
    folder = cache_folder() / f"release-{RELEASE}"
    if not (folder / "rlnumba_cli").exists():
        command = ["git", "archive", "--format=zip", RELEASE]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"this needs a clone with commit {RELEASE}: {archive.stderr.decode()}")
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        (folder / "cli").rename(folder / "rlnumba_cli")
    return folder, ROOT
