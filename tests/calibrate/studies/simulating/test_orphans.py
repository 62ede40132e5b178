"""A simulator's processes and folders do not outlive prepcal."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from simulators import COMMAND, folder_with

# The simulator starts a child, says who they both are, and waits.
STALL = """
    import subprocess
    child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"])
    open(os.environ["PIDS"], "a").write(f"{os.getpid()} {child.pid} ")
    child.wait()
"""


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither signal")
@pytest.mark.parametrize(("kind", "ending"), [("command", "SIGHUP"), ("command", "SIGKILL"), ("function", "SIGKILL")])
def test_they_end_with_their_parent(tmp_path, kind, ending):
    code = (COMMAND, STALL) if kind == "command" else (f"def simulate(self, p, queries, rng):{STALL}",)
    study = folder_with(tmp_path / "study", *code)
    (scratch := tmp_path / "scratch").mkdir()
    (pids := tmp_path / "pids").touch()
    parent = subprocess.Popen(
        [sys.executable, "-m", "prepcal.calibrate", "fit", study, "--out", tmp_path / "run"],
        env=os.environ | {"TMPDIR": str(scratch), "PIDS": str(pids)},
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # The tests may run under nohup.
    )
    wait_for(lambda: pids.read_text() or parent.poll() is not None)
    assert list(scratch.glob("prepcal-*"))
    parent.send_signal(getattr(signal, ending))
    assert parent.wait() == (130 if ending == "SIGHUP" else -signal.SIGKILL)
    wait_for(lambda: all(has_ended(int(pid)) for pid in pids.read_text().split()))
    wait_for(lambda: not list(scratch.glob("prepcal-*")))
