import csv
import errno
import itertools
import os
import shutil
import subprocess
import sys

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.readers import read_table
from pipelines.writing import recover, refuse_overwrite, replace_files, write_csv, write_file

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and signals")
OLD = {"result.json": "old", "links.csv": "old", "stale.csv": "old", "audit/answers.csv": "mine"}
NEW = {"result.json": "new", "links.csv": "new", "models/a.json": "new", "audit/answers.csv": "mine"}


def fill(folder, files):
    for name, text in files.items():
        write_file(folder / name, text)


def content(folder, hidden=True):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in files.items() if hidden or not name.startswith(".")}


def rerun(folder, **options):
    with replace_files(folder, remove=["stale*"], **options) as stage:
        fill(stage, {name: text for name, text in NEW.items() if text == "new"})


def test_a_set_of_files_replaces_the_old_one_and_leaves_the_rest(tmp_path):
    fill(tmp_path, OLD)
    rerun(tmp_path)
    assert content(tmp_path) == NEW


def test_a_failure_changes_nothing(tmp_path):
    fill(tmp_path, OLD)
    for folder in (tmp_path, tmp_path / "fresh"):
        with pytest.raises(InputError, match="No space left"), replace_files(folder) as stage:
            write_file(stage / "links.csv", "new")
            raise OSError(errno.ENOSPC, "No space left on device")
    assert content(tmp_path) == OLD
    assert not (tmp_path / "fresh").exists()


def test_a_stop_at_any_rename_leaves_one_run_or_the_other(tmp_path, monkeypatch):
    """The folder is copied before each rename: that is what a kill there would leave."""
    out, steps, snapshots = tmp_path / "out", itertools.count(), []
    fill(out, OLD)

    def copying(rename):
        def copy_then_rename(*paths):
            snapshots.append(shutil.copytree(out, tmp_path / str(next(steps))))
            rename(*paths)

        return copy_then_rename

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying(os.replace))
        patch.setattr(os, "rename", copying(os.rename))
        rerun(out)
    assert len(snapshots) > 8
    for folder in snapshots:
        seen = content(folder, hidden=False)
        assert not {"old", "new"} <= set(seen.values())
        assert "result.json" not in seen or seen in (OLD, NEW)
        recover(folder)
        assert content(folder, hidden=False) in (OLD, NEW)
        rerun(folder)
        assert content(folder) == NEW


@posix
@pytest.mark.parametrize(
    ("stop", "status", "message"),
    [
        ("os.kill(os.getpid(), 9)", -9, ""),
        (
            "resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))",
            1,
            "cannot write {}/links.csv: File too large",
        ),
    ],
)
def test_a_real_kill_and_a_real_failed_write(tmp_path, stop, status, message):
    fill(tmp_path, OLD)
    code = f"""
import os, resource, sys, polars
from pipelines.writing import *
with replace_files(sys.argv[1]) as stage:
    write_file(stage / "result.json", "new")
    {stop}
    write_csv(polars.DataFrame(dict(a=range(9999))), stage / "links.csv")
"""
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert done.returncode == status and message.format(tmp_path) in done.stderr
    assert content(tmp_path, hidden=False) == OLD


def test_inputs_are_never_overwritten(tmp_path):
    fill(tmp_path, OLD | {"models/mine.json": "mine"})
    for source in ("links.csv", "stale.csv", "models/mine.json"):
        with pytest.raises(InputError, match="would overwrite the input"):
            rerun(tmp_path, inputs=[tmp_path / source])
    os.link(tmp_path / "links.csv", tmp_path / "audit" / "alias")
    with pytest.raises(InputError, match="would overwrite the input"):
        refuse_overwrite([tmp_path / "audit" / "alias"], [tmp_path / "links.csv"])
    assert content(tmp_path).items() >= OLD.items()


@posix
def test_private_files_are_for_their_owner_only(tmp_path):
    write_file(tmp_path / "a", "public")
    write_file(tmp_path / "a", "personal", private=True)
    with replace_files(tmp_path) as stage:
        write_csv(pl.DataFrame({"id": ["1"]}), stage / "b", private=True)
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600, 0o600]


def test_a_file_in_the_way_of_a_folder(tmp_path):
    write_file(tmp_path / "a", "text")
    with pytest.raises(InputError, match="is a file, not a folder"):
        rerun(tmp_path / "a")


def test_formulas_are_written_as_text_and_numbers_as_numbers(tmp_path):
    frame = pl.DataFrame({"=a": ["=1+1", "@x", "-A1", "-5", "85+"], "n": [-1.5] * 5})
    write_csv(frame, tmp_path / "a.csv")
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'=a", "'=1+1", "'@x", "'-A1", "-5", "85+"]
    assert rows[1][1] == "-1.5"


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(st.lists(st.text("='+-@\"0a, ;", min_size=1, max_size=5).map(str.strip).filter(bool), min_size=1))
def test_ids_read_back_unchanged(tmp_path_factory, ids):
    path = tmp_path_factory.getbasetemp() / "ids.csv"
    frame = pl.DataFrame({"id": ids}).with_columns(register=pl.lit("a"))
    write_csv(frame, path)
    assert read_table(path, columns=frame.columns).equals(frame)
