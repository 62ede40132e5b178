"""What a killed write leaves beside its folder."""

import os
import subprocess
import sys

import pytest

from prepcal.calibrate.runtime.folders import Destination, replace_file

# It stops before its first or second move, and waits to be killed.
WRITER = """
import sys
from prepcal.calibrate.runtime import folders
real, moves = folders._move, []
def move(*places):
    if len(moves) == int(sys.argv[2]):
        print(flush=True)
        sys.stdin.read()
    moves.append(real(*places))
folders._move = move
folders.Destination(sys.argv[1], True, "marker").write({"marker": b"never"})
"""


def write(path):
    Destination(path, True, "marker").write({"marker": b"ours"})


def hidden(folder):
    return sorted(path.name.partition("-")[0] for path in folder.glob(".*"))


@pytest.mark.parametrize("moves", [0, 1])
def test_a_draft_is_swept_once_its_writer_is_dead_but_a_replaced_folder_is_not(tmp_path, moves, caplog):
    write(run := tmp_path / "run [1]")
    (run / "notes.txt").write_text("mine")
    arguments = [sys.executable, "-c", WRITER, run, str(moves)]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        before = hidden(tmp_path)
        write(run)
        assert hidden(tmp_path) == before and ".run [1].partial" in before
        writer.kill()
    write(run)
    assert hidden(tmp_path) == [".run [1].replaced"] * moves and ("killed" in caplog.text) == bool(moves)
    assert [file.read_text() for file in tmp_path.glob("*/notes.txt")] == ["mine"]


def test_a_draft_with_no_lock_is_swept_only_when_old_and_no_other_name_is(tmp_path):
    old = [".run.partial-0123abcd", ".run.partial-mine", ".other.partial-0123abcd"]
    for name in (*old, ".run.partial-aaaaaaaa"):
        (tmp_path / name).mkdir()
    (tmp_path / ".page.html.partial-0123abcd").touch()
    for name in (*old, ".page.html.partial-0123abcd"):
        os.utime(tmp_path / name, (0, 0))
    write(tmp_path / "run")
    replace_file(tmp_path / "page.html", b"")
    assert {path.name for path in tmp_path.glob(".*")} == {*old[1:], ".run.partial-aaaaaaaa"}
