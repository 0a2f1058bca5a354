"""A folder of results holds one run, whatever goes wrong."""

from pathlib import Path

import pytest

import rlnumba
from rlnumba.files.storing.atomic import staging, write_text

NAMES = ["a.csv", "tables/b.csv", "z.csv"]


def publish(folder, text, names=NAMES):
    with staging(folder) as stage:
        for name in names:
            write_text(stage / name, text)


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.csv")}


@pytest.mark.parametrize("links", [True, False])
def test_a_locked_file_leaves_the_old_run_and_keeps_the_new(tmp_path, monkeypatch, links):
    publish(tmp_path, "old")
    replace = Path.replace

    def locked(source, target):
        if tmp_path / "z.csv" in (source, target):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    def refuse(*_):
        raise OSError("no links here")

    monkeypatch.setattr(Path, "replace", locked)
    if not links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    with pytest.raises(rlnumba.InputError, match=r"z\.csv: Access is denied") as caught:
        publish(tmp_path, "new", [*NAMES, "extra.csv"])
    (kept,) = tmp_path.glob("unsaved-*")
    new = {f"{kept.name}/{name}": "new" for name in (*NAMES, "extra.csv")}
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old") | new and str(kept) in str(
        caught.value
    )


def test_a_folder_in_a_files_place_is_not_touched(tmp_path):
    publish(tmp_path, "old", ["a.csv", "z.csv/mine.txt"])
    with pytest.raises(rlnumba.InputError, match=r"cannot replace .*z\.csv"):
        publish(tmp_path, "new")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "z.csv/mine.txt").read_text() == "old"


def test_success_leaves_the_new_run_alone(tmp_path):
    publish(tmp_path, "old")
    publish(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")
