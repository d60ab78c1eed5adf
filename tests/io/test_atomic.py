"""An output is wholly old or wholly new, whatever stops its writing."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sensorplace.errors import SensorPlaceError
from sensorplace.io.atomic import staged, staged_file

OLD = {"a": "old", "b": "old", "steps/c": "old", "mine": "kept"}
NEW = {"a": "new", "b": "new", "steps/c": "new", "more/d": "new"}
# Three old files go aside, their folder is renamed, and four new files move in.
RENAMES = 8

KILLED = """
import os, sys
from pathlib import Path
from sensorplace.io.atomic import staged

folder, left = Path(sys.argv[1]), int(sys.argv[2])

def die_at_a_rename(event, _):
    global left
    left -= event == "os.rename"
    if left < 0:
        os._exit(9)

sys.addaudithook(die_at_a_rename)
with staged(folder) as scratch:
    for name in sys.argv[3:]:
        (scratch / name).parent.mkdir(exist_ok=True)
        (scratch / name).write_text("new")
    if not sys.argv[3:]:
        print(scratch, flush=True)
        (scratch / "late").write_text(input())
"""


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    assert not list(folder.rglob(".*"))
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_files_are_replaced_and_others_stay(tmp_path):
    fill(tmp_path, OLD)
    with staged(tmp_path) as scratch:
        fill(scratch, NEW)
    assert contents(tmp_path) == OLD | NEW


@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("failing", range(RENAMES))
def test_a_move_that_fails_leaves_the_old_files(failing, failure, tmp_path, monkeypatch):
    fill(tmp_path, OLD)
    count = iter(range(100))

    def rename(path, target):
        if next(count) == failing:
            raise failure
        os.replace(path, target)  # noqa: PTH105

    monkeypatch.setattr(Path, "replace", rename)
    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises((SensorPlaceError, KeyboardInterrupt)), staged(tmp_path) as scratch:
        fill(scratch, NEW)
    assert contents(tmp_path) == OLD
    assert not (tmp_path / "more").exists()


def test_a_file_in_use_is_named(tmp_path, monkeypatch):
    fill(tmp_path, OLD)

    def rename(path, target):
        if tmp_path / "b" in (path, target):
            raise PermissionError(errno.EACCES, "In use")
        os.replace(path, target)  # noqa: PTH105

    monkeypatch.setattr(Path, "replace", rename)
    with pytest.raises(SensorPlaceError, match=r"Cannot replace .*b: In use\. Close"), staged(tmp_path) as scratch:
        fill(scratch, NEW)
    assert contents(tmp_path) == OLD


def test_a_failure_leaves_no_new_folder_and_names_no_scratch(tmp_path):
    folder = tmp_path / "new/out"
    with pytest.raises(SensorPlaceError) as caught, staged(folder) as scratch, staged_file(scratch / "inner"):
        raise OSError(errno.ENOSPC, "No space left")
    assert str(caught.value).startswith(f"Cannot write into {folder}: No space left. Make room")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("renames", range(RENAMES))
def test_the_next_run_makes_a_killed_one_whole_and_clears_its_scratch(renames, tmp_path):
    fill(tmp_path, OLD)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(renames), *NEW]).returncode == 9
    with staged(tmp_path):
        pass
    assert contents(tmp_path) == (OLD if renames <= 3 else OLD | NEW)


def test_a_live_runs_scratch_is_left_alone(tmp_path):
    words = [sys.executable, "-c", KILLED, tmp_path, "99"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as other:
        theirs = Path(other.stdout.readline().strip())
        with staged_file(tmp_path / "outer") as outer:
            outer.write_text("ours")
            with staged(tmp_path):
                assert theirs.is_dir()
        other.communicate("theirs\n")
    assert contents(tmp_path) == {"outer": "ours", "late": "theirs"}


def test_scratch_with_no_lock_goes_only_once_it_is_idle(tmp_path):
    fill(tmp_path, {".sensorplace-idle/a": "", ".sensorplace-busy/a": ""})
    for name in ".sensorplace-idle/a", ".sensorplace-idle", ".sensorplace-busy":
        os.utime(tmp_path / name, (0, 0))
    with staged(tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == [".sensorplace-busy"]
