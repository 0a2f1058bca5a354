"""Writing files so that a reader sees the old one or the new one, never a part."""

import contextlib
import json
import os
import platform
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from ...model.errors import InputError

PathLike = str | os.PathLike[str]

_WINDOWS = sys.platform == "win32"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds between tries at a file that is in use
_LONGEST_FOLDER, _LONGEST_FILE = 247, 259  # characters in a path, as Windows comes


def _move(source: Path, target: Path) -> None:
    """Rename `source` to `target`, in place of any file there.

    Windows refuses while another program has either open, as a virus scanner, OneDrive or another
    run that reads the cache does for a moment. So there we try again.
    """
    for pause in _PAUSES if _WINDOWS else ():
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    source.replace(target)


def _cause(error: OSError) -> str:
    """Why a write failed. Of a path that is too long, Windows says only that it is missing."""
    cause = error.strerror or str(error)
    if _WINDOWS and isinstance(error, FileNotFoundError) and error.filename:
        length = len(str(Path(error.filename).absolute()))
        if length > _LONGEST_FOLDER:
            cause += (
                f". This needs a path of {length} characters, and Windows allows {_LONGEST_FILE} "
                f"({_LONGEST_FOLDER} for a folder) unless long paths are on. Use a shorter one"
            )
    return cause


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds."""
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        _move(temporary, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {_cause(error)}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def staging(folder: PathLike) -> Iterator[Path]:
    """Yield a hidden folder whose files move into `folder` only if the block succeeds.

    A run that fails halfway then leaves the last run's results as a whole set.
    """
    folder, prefix = Path(folder), f".staging-{platform.node()}-"
    stage = folder / f"{prefix}{os.getpid()}-{uuid.uuid4().hex[:8]}"
    existed = folder.exists()
    try:
        stage.mkdir(parents=True)
        for other in folder.glob(f"{prefix}*"):  # left by a run that was killed
            owner = other.name.removeprefix(prefix).partition("-")[0]
            if owner.isdigit() and not psutil.pid_exists(int(owner)):
                shutil.rmtree(other, ignore_errors=True)
        yield stage
        _publish(stage, folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {_cause(error)}") from error
    except InputError as error:
        error.args = (str(error).replace(str(stage), str(folder)),)
        raise
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if not existed:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _publish(stage: Path, folder: Path) -> None:
    """Move every staged file into `folder`, or else none, keeping them in a folder of their own."""
    files = [path.relative_to(stage) for path in sorted(stage.rglob("*")) if path.is_file()]
    earlier, moved = stage / ".earlier", []
    try:
        for file in files:
            for parent in (folder, earlier):
                (parent / file).parent.mkdir(parents=True, exist_ok=True)
            if (folder / file).is_file():
                _second_copy(folder / file, earlier / file)
            _move(stage / file, folder / file)
            moved.append(file)
    except BaseException as error:
        stuck = [done for done in moved if not _take_back(done, stage, folder, earlier)]
        if not stuck:
            shutil.rmtree(earlier, ignore_errors=True)
        _move(stage, kept := folder / f"unsaved-{stage.name[-8:]}")
        if not isinstance(error, OSError):
            raise
        state = f"{folder} is as it was"
        if stuck:
            state = f"The earlier {stuck[0]} could not be put back, and is in {kept / earlier.name}"
        raise InputError(
            f"cannot replace {folder / file}: {error.strerror or error}. Is it open in another "
            f"program? {state}, and the new results are in {kept}"
        ) from error


def _second_copy(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # Not every file system has links.
        shutil.copy2(source, target)


def _take_back(file: Path, stage: Path, folder: Path, earlier: Path) -> bool:
    try:
        _move(folder / file, stage / file)
        if (earlier / file).exists():
            _move(earlier / file, folder / file)
    except OSError:
        return False
    return True


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")
