"""Unpacking tables from gzip and zip files, up to a limit on their size."""

import gzip
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from ...model.errors import InputError

MAX_UNPACKED = 4 * 10**9  # bytes
_TABLES = (".csv", ".tsv", ".dta", ".parquet", ".xlsx")


def split_member(path: Path) -> tuple[Path, str | None]:
    """Split a path such as ``book.xlsx/Panel`` into the file and the sheet or member inside it.

    The file is the ancestor of `path` that exists as a file. If there is none, `path` names nothing
    inside a file, and is returned with None.
    """
    for parent in path.parents:
        if parent.is_file():
            return parent, path.relative_to(parent).as_posix()
    return path, None


def require_within_limit(source: str, size: int) -> None:
    """Raise an `InputError` that names `source` if `size`, in bytes, exceeds `MAX_UNPACKED`."""
    if size > MAX_UNPACKED:
        raise InputError(
            f"{source} unpacks to more than the limit of {MAX_UNPACKED / 1e9:g} GB. "
            "Unpack it yourself, and pass the table"
        )


def copy_within_limit(stream: Any, target: Path, source: str) -> Path:
    """Append the binary `stream` to the new file `target`, 4 MiB at a time, and return `target`.

    The size is checked as the bytes arrive, because an archive can understate it. `source` names
    the user's file in errors. `target` is in a private folder inside the system's temporary folder,
    ``target.parents[1]``, which is the place that the user must free if the disk is full.
    """
    size = 0
    while chunk := stream.read(1 << 22):
        size += len(chunk)
        require_within_limit(source, size)
        try:
            with target.open("ab") as file:
                file.write(chunk)
        except OSError as error:
            raise InputError(
                f"cannot unpack {source} into {target.parents[1]}: {error.strerror}"
            ) from error
    target.touch()  # An empty stream has not yet created the file.
    return target


def gunzip(path: Path, source: str, folder: Path) -> Path:
    """Unpack a gzip file into `folder`, and return the new file, with any inner suffix kept."""
    with gzip.open(path) as stream:
        return copy_within_limit(stream, folder / f"gunzipped{Path(path.stem).suffix}", source)


def choose_member(
    source: str, kind: str, names: list[str], likely: list[str], requested: str | None
) -> str:
    """Return which of `names`, the sheets of a workbook or the files of an archive, to read.

    `requested` is the one that the user named, if any, and it must exist. Otherwise there must be
    exactly one candidate: among `likely`, those of `names` that look like tables, or among all
    `names` if none does. `source` is the user's file and `kind` is "sheet" or "file"; both serve
    only in errors.
    """
    if requested in names:
        return str(requested)
    if not names:
        raise InputError(f"{source} has no rows of data")
    if requested is not None:
        raise InputError(f"{source}: there is no such {kind}; choose from {', '.join(names)}")
    candidates = likely or names
    if len(candidates) > 1:
        raise InputError(
            f"{source} holds several {kind}s: {', '.join(names)}. "
            f"Name one, as in {source}/{candidates[0]}"
        )
    return candidates[0]


def is_workbook(path: Path) -> bool:
    """Return whether a zip file is an Excel workbook, which is itself a zip of XML files."""
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def unzip(
    path: Path, source: str, folder: Path, requested: str | None
) -> tuple[Path, str, str | None]:
    """Extract one table from the zip file `path` into `folder`.

    `requested` is what the user named inside the archive, such as ``survey.xlsx/Panel``. If it is
    None, the archive must hold just one table, hidden files aside. `source` names the archive in
    errors. Returns the extracted file, its name in the archive (``survey.xlsx``), and whatever is
    left of `requested` (``Panel``) or None. The extracted file keeps the member's last two
    suffixes, as in ``.dta.gz``, which help to tell its format.
    """
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        # Archivers also write a.csv as ./a.csv or /a.csv, and a folder with backslashes.
        files = {
            PurePosixPath(member.filename.replace("\\", "/").lstrip("/")): member
            for member in members
        }
        names = [str(file) for file in files if not file.name.startswith(".")]
        tables = [name for name in names if name.lower().endswith(_TABLES)]
        outer = next(
            (name for name in names if requested and requested.startswith(f"{name}/")), requested
        )
        name = choose_member(source, "file", names, tables, outer)
        file = PurePosixPath(name)
        inner = (requested or "")[len(name) + 1 :]
        require_within_limit(source, files[file].file_size)
        with archive.open(files[file]) as stream:
            # Windows forbids some characters, such as ? and :, that a member's name may have.
            suffixes = re.sub(r"[^\w.]", "_", "".join(file.suffixes[-2:]))
            target = copy_within_limit(stream, folder / f"unzipped{suffixes}", source)
        return target, name, inner or None
