"""The last release's source beside this tree, so that the two can take turns in one run."""

import io
import subprocess
import zipfile
from pathlib import Path

from rlnumba.files.storing.cache import cache_folder

RELEASE = "7f85bd7"
ROOT = Path(__file__).parents[1]


def trees() -> tuple[Path, Path]:
    """The release, unpacked from the git history into the cache folder, and this tree."""
    folder = cache_folder() / f"release-{RELEASE}"
    if not (folder / "rlnumba_cli").exists():
        command = ["git", "archive", "--format=zip", RELEASE]
        found = subprocess.run(command, cwd=ROOT, capture_output=True)
        if found.returncode:
            raise SystemExit(f"this needs a clone with commit {RELEASE}: {found.stderr.decode()}")
        zipfile.ZipFile(io.BytesIO(found.stdout)).extractall(folder)
        (folder / "cli").rename(folder / "rlnumba_cli")
    return folder, ROOT
