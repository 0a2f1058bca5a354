"""Tables inside other files: gzip and zip."""

import gzip
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from ...model.errors import InputError

MAX_UNPACKED = 4 * 10**9  # bytes
_TABLES = (".csv", ".tsv", ".dta", ".parquet", ".xlsx")


def split_part(path: Path) -> tuple[Path, str | None]:
    """``book.xlsx/Panel`` as the file, and the sheet or member inside it."""
    for parent in path.parents:
        if parent.is_file():
            return parent, path.relative_to(parent).as_posix()
    return path, None


def within_limit(source: str, size: int) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"{source} unpacks to more than the limit of {MAX_UNPACKED / 1e9:g} GB. "
            "Unpack it yourself, and pass the table"
        )


def copy(stream: Any, target: Path, source: str) -> Path:
    size = 0
    while piece := stream.read(1 << 22):
        within_limit(source, size := size + len(piece))
        try:
            with target.open("ab") as file:
                file.write(piece)
        except OSError as error:
            raise InputError(
                f"cannot unpack {source} into {target.parents[1]}: {error.strerror}"
            ) from error
    target.touch()
    return target


def gunzip(path: Path, source: str, folder: Path) -> Path:
    with gzip.open(path) as stream:
        return copy(stream, folder / f"gunzipped{Path(path.stem).suffix}", source)


def choose(source: str, kind: str, names: list[str], likely: list[str], part: str | None) -> str:
    if part in names:
        return str(part)
    if not names:
        raise InputError(f"{source} has no rows of data")
    if part is not None:
        raise InputError(f"{source}: there is no such {kind}; choose from {', '.join(names)}")
    if len(likely or names) > 1:
        raise InputError(
            f"{source} holds several {kind}s: {', '.join(names)}. "
            f"Name one, as in {source}/{(likely or names)[0]}"
        )
    return (likely or names)[0]


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def unzip(path: Path, source: str, folder: Path, part: str | None) -> tuple[Path, str, str | None]:
    """The one table in an archive, or the `part` named; its name; and any part inside that."""
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        # Archivers also write a.csv as ./a.csv or /a.csv, and a folder with backslashes.
        files = {PurePosixPath(m.filename.replace("\\", "/").lstrip("/")): m for m in members}
        names = [str(file) for file in files if not file.name.startswith(".")]
        tables = [name for name in names if name.lower().endswith(_TABLES)]
        outer = next((name for name in names if part and part.startswith(f"{name}/")), part)
        name = choose(source, "file", names, tables, outer)
        file, inner = PurePosixPath(name), (part or "")[len(name) + 1 :]
        within_limit(source, files[file].file_size)
        with archive.open(files[file]) as stream:
            # Windows forbids some characters, such as ? and :, that a member's name may have.
            suffixes = re.sub(r"[^\w.]", "_", "".join(file.suffixes[-2:]))
            target = copy(stream, folder / f"unzipped{suffixes}", source)
        return target, name, inner or None
