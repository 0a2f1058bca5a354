"""Writing files so that a reader sees the old one or the new one, never a half-written one."""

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
    run that reads the cache does for a moment. So there we try again after each of `_PAUSES`, in
    seconds. The last try lets its error through.
    """
    for pause in _PAUSES if _WINDOWS else ():
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    source.replace(target)


def _cause(error: OSError) -> str:
    """Return why a write failed, as text for a message.

    Of a path that is too long, Windows says only that it is missing. So if the missing path is
    longer than Windows allows for a folder by default, the text explains the limit.
    """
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
    """Give a ``with`` block a temporary path to write, which replaces `path` if the block succeeds.

    The temporary file is hidden in the same folder, so that the rename is atomic, and is flushed to
    disk first, so that a crash cannot leave `path` empty. It is removed if the block fails. An
    `OSError` becomes an `InputError`.
    """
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
    """Give a ``with`` block a hidden folder, whose files move into `folder` if the block succeeds.

    A run that fails halfway then leaves the last run's results as a whole set. The hidden folder is
    named for this host and process, so that a later run on this host can delete any whose process
    has died. An `OSError` becomes an `InputError`, and messages name `folder` in place of the
    hidden one. If `folder` was made for this run and is still empty, it is removed.
    """
    folder = Path(folder)
    prefix = f".staging-{platform.node()}-"
    stage = folder / f"{prefix}{os.getpid()}-{uuid.uuid4().hex[:8]}"
    existed = folder.exists()
    try:
        stage.mkdir(parents=True)
        for leftover in folder.glob(f"{prefix}*"):  # left by a run that was killed
            pid = leftover.name.removeprefix(prefix).partition("-")[0]
            if pid.isdigit() and not psutil.pid_exists(int(pid)):
                shutil.rmtree(leftover, ignore_errors=True)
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
    """Move every file under `stage` to the same place under `folder`, or else move none.

    Each file that will be replaced is first backed up in ``stage/.earlier``. If a move fails or is
    interrupted, the moves so far are undone, and `stage` is renamed ``folder/unsaved-...`` so that
    the new results are not lost. The backups are kept only if some move could not be undone. An
    `OSError` then becomes an `InputError` that says where everything is; anything else is raised
    again.
    """
    files = [path.relative_to(stage) for path in sorted(stage.rglob("*")) if path.is_file()]
    earlier = stage / ".earlier"
    moved = []
    try:
        for file in files:
            for parent in (folder, earlier):
                (parent / file).parent.mkdir(parents=True, exist_ok=True)
            if (folder / file).is_file():
                _back_up(folder / file, earlier / file)
            _move(stage / file, folder / file)
            moved.append(file)
    except BaseException as error:
        stuck = [
            moved_file for moved_file in moved if not _undo_move(moved_file, stage, folder, earlier)
        ]
        if not stuck:
            shutil.rmtree(earlier, ignore_errors=True)
        rescued = folder / f"unsaved-{stage.name[-8:]}"  # The name ends in 8 random digits.
        _move(stage, rescued)
        if not isinstance(error, OSError):
            raise
        state = f"{folder} is as it was"
        if stuck:
            state = (
                f"The earlier {stuck[0]} could not be put back, and is in {rescued / earlier.name}"
            )
        raise InputError(
            f"cannot replace {folder / file}: {error.strerror or error}. Is it open in another "
            f"program? {state}, and the new results are in {rescued}"
        ) from error


def _back_up(source: Path, target: Path) -> None:
    """Make `target` a hard link to `source`, which costs no space, or else a copy of it."""
    try:
        target.hardlink_to(source)
    except OSError:  # Not every file system has links.
        shutil.copy2(source, target)


def _undo_move(file: Path, stage: Path, folder: Path, earlier: Path) -> bool:
    """Move a published `file` from `folder` back to `stage`, and restore the one that it replaced.

    `file` is a relative path, and `earlier` is the folder of backups. Returns whether this
    succeeded.
    """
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
