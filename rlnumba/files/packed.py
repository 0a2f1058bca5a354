"""Tables inside other files: gzip, zip and Excel workbooks."""

import csv
import gzip
import itertools
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ..model.errors import InputError
from ..runtime.memory import require_memory
from ..runtime.progress import track
from .cells import plain_name
from .headers import SEARCHED

MAX_UNPACKED = 4 * 10**9  # bytes
_TABLES = (".csv", ".tsv", ".dta", ".parquet", ".xlsx")


def split_part(path: Path) -> tuple[Path, str | None]:
    """``book.xlsx/Panel`` as the file, and the sheet or member inside it."""
    for parent in path.parents:
        if parent.suffix.lower() in (".zip", ".xlsx", ".xlsm") and parent.is_file():
            return parent, path.relative_to(parent).as_posix()
    return path, None


def _within_limit(source: str, size: int) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"{source} unpacks to more than the limit of {MAX_UNPACKED / 1e9:g} GB. "
            "Unpack it yourself, and pass the table"
        )


def copy(stream: Any, target: Path, source: str) -> Path:
    size = 0
    while piece := stream.read(1 << 22):
        _within_limit(source, size := size + len(piece))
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


def _choose(source: str, kind: str, names: list[str], likely: list[str], part: str | None) -> str:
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


def unzip(path: Path, source: str, folder: Path, part: str | None) -> tuple[Path, str]:
    """The one table in an archive, or the `part` named, and its name."""
    with zipfile.ZipFile(path) as archive:
        files = [PurePosixPath(i.filename) for i in archive.infolist() if not i.is_dir()]
        files = [file for file in files if not file.name.startswith(".")]
        tables = [str(file) for file in files if file.suffix.lower() in _TABLES]
        name = _choose(source, "file", list(map(str, files)), tables, part)
        _within_limit(source, archive.getinfo(name).file_size)
        with archive.open(name) as stream:
            return copy(stream, folder / f"unzipped{PurePosixPath(name).suffix}", source), name


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs record too few rows.
    for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True):
        cells = ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def sheet_as_text(
    path: Path, source: str, folder: Path, part: str | None, expected: Collection[str]
) -> tuple[Path, str]:
    """The one sheet with `expected` names, or the `part` named, as a text table, and its name."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    _within_limit(source, sum(sizes.values()))
    held = sum(size for name, size in sizes.items() if "worksheets/" not in name)
    require_memory(10 * held, f"the workbook {source}", "Save the sheet as CSV")
    target = folder / "sheet.tsv"
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        tops = {
            sheet.title: {
                plain_name(cell) for row in itertools.islice(_rows(sheet), SEARCHED) for cell in row
            }
            for sheet in book.worksheets
        }
        likely = [title for title, names in tops.items() if names.intersection(expected)]
        title = _choose(source, "sheet", [title for title in tops if tops[title]], likely, part)
        with target.open("w", encoding="utf-8", newline="") as text:
            csv.writer(text, "excel-tab").writerows(track(_rows(book[title]), "Reading cells"))
    return target, title
