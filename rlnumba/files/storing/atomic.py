"""Writing files so that a reader sees the old one or the new one, never a part."""

import contextlib
import json
import os
import platform
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from ...model.errors import InputError

PathLike = str | os.PathLike[str]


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
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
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
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from error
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
            (stage / file).replace(folder / file)
            moved.append(file)
    except BaseException as error:
        stuck = [done for done in moved if not _take_back(done, stage, folder, earlier)]
        if not stuck:
            shutil.rmtree(earlier, ignore_errors=True)
        kept = stage.rename(folder / f"unsaved-{stage.name[-8:]}")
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
        (folder / file).replace(stage / file)
        if (earlier / file).exists():
            (earlier / file).replace(folder / file)
    except OSError:
        return False
    return True


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")
