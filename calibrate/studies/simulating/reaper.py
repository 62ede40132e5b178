"""Ends a simulator's processes, and removes their folders, if prepcal is killed before it can.

This file is also the script of a small process, which listens on a pipe. However its parent ends, the pipe closes. It
imports only the standard library, so that it starts at once.
"""

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
"""Arguments of `Popen` for a process that leads a group of its own, out of reach of the terminal's signals."""

_PAUSES = (0, 0.2, 2)
_lock = threading.Lock()


def watch(pid: int) -> None:
    """Have this detached process, and all that it starts, end when we do."""
    _tell("watch", pid)


def forget(pid: int) -> None:
    """This process has ended, and its number may go to another."""
    _tell("forget", pid)


def scratch_folder() -> Path:
    """A new temporary folder, which does not outlive us."""
    folder = Path(tempfile.mkdtemp(prefix="prepcal-")).absolute()
    _tell("remove", str(folder))
    return folder


def _tell(action: str, subject: int | str) -> None:
    with _lock, suppress(OSError, ValueError):  # Work can go on without it.
        _reaper().stdin.write(json.dumps([action, subject]).encode() + b"\n")


@cache
def _reaper() -> Any:
    arguments = [sys.executable, "-I", "-S", __file__]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(arguments, bufsize=0, stdin=subprocess.PIPE, **quiet, **DETACHED)
    atexit.register(_dismiss, process)
    return process


def _dismiss(process: Any) -> None:
    process.stdin.close()
    with suppress(subprocess.TimeoutExpired):  # A forked process may still hold the pipe.
        process.wait(1)


def _reap() -> None:
    running: set[int] = set()
    folders: set[str] = set()
    actions: dict[str, Any] = {"watch": running.add, "forget": running.discard, "remove": folders.add}
    for line in sys.stdin.buffer:
        action, subject = json.loads(line)
        actions[action](subject)
    for pid in running:
        with suppress(OSError):
            _kill_group(pid)
    for folder in folders:
        for pause in _PAUSES:  # A dying process may hold its files for a moment.
            if Path(folder).exists():
                time.sleep(pause)
                shutil.rmtree(folder, ignore_errors=True)


def _kill_group(pid: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], check=False)
    else:
        os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    _reap()
