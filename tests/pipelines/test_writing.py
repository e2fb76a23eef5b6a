import csv
import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines import writing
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


def test_a_refusal_of_any_rename_leaves_the_earlier_run_whole(tmp_path, monkeypatch):
    """As on Windows while a program has the file open. A kill while the renames are undone is safe too."""
    replace, messages = os.replace, []
    for refused in itertools.count():
        out, steps, snapshots = tmp_path / str(refused), itertools.count(), []
        fill(out, OLD)

        def busy(source, target, out=out, steps=steps, snapshots=snapshots, refused=refused):
            step = next(steps)
            if step == refused:
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(source))
            if step > refused:
                snapshots.append(shutil.copytree(out, f"{out}-{step}"))
            replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", busy)
            try:
                rerun(out)
                break
            except InputError as error:
                messages.append(str(error).replace(str(out), "out"))
        assert content(out) == OLD
        for folder in map(Path, snapshots):
            recover(folder)
            assert content(folder) == NEW
    assert any(f"replace {Path('out/links.csv')}:" in text and "close it" in text for text in messages)


@pytest.fixture
def windows(monkeypatch):
    """Windows' lock of a file, which another writer holds at the first attempt."""
    calls = []

    def locking(handle, mode, length):
        calls.append(mode)
        if len(calls) == 1:
            raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setitem(
        sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK="free")
    )
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(writing, "_on_windows", lambda: True)
    return calls


def test_on_windows_a_writer_waits_for_the_lock_and_for_a_virus_scanner(tmp_path, monkeypatch, windows):
    fill(tmp_path, OLD)
    replace, scanned = os.replace, [tmp_path / "links.csv"]

    def scanning(source, target):
        if source in scanned:
            scanned.clear()
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", scanning)
    rerun(tmp_path)
    assert content(tmp_path, hidden=False) == NEW and not scanned
    assert windows == ["lock", "lock", "free"]


def test_on_windows_an_open_file_is_named_before_the_work_starts(tmp_path, monkeypatch, windows):
    def held(source, target):
        raise PermissionError(errno.EACCES, "Access is denied", str(source))

    fill(tmp_path, OLD)
    monkeypatch.setattr(os, "rename", held)
    with pytest.raises(InputError, match="links.csv: Access is denied; close it"):
        writing.refuse_held([tmp_path / "absent.csv", tmp_path / "links.csv"])
