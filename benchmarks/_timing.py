"""Processor time: of whole processes on one core, and of calls."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

_ENVIRONMENT = {
    **dict.fromkeys(("PREPCAL_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
    # An installed package has its bytecode, even where the user's settings keep Python from writing any.
    "PYTHONDONTWRITEBYTECODE": "",
    "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])),
}
_UNTRUSTED = 3  # The exit code of a command that stored a run which failed its checks.


class Process(NamedTuple):
    """Its seconds on a core, with its children's, and the peak memory of the largest."""

    seconds: float
    megabytes: float
    output: str


def whole_process(*arguments: object, cache: Path | None = None) -> Process:
    """Run Python with these arguments. `cache` is the folder for compiled code."""
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": str(cache)} if cache else {}
    command = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | _ENVIRONMENT | caches)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode not in (0, _UNTRUSTED):
            raise RuntimeError(f"{' '.join(command)} failed:\n{output.read()}{errors.read()}")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return Process(usage.ru_utime + usage.ru_stime, megabytes, output.read())


@dataclass(frozen=True)
class Bench:
    """One run of the benchmarks. Its `folder` keeps fits, caches and figures, so that it can be resumed."""

    folder: Path

    def once[Figures](self, name: str, measure: Callable[[], Figures]) -> Figures:
        """What `measure` gives, or gave before the run was interrupted."""
        file = self.folder / f"{name}.pickle"
        if not file.exists():
            unfinished = file.with_suffix(".unfinished")
            unfinished.write_bytes(pickle.dumps(measure()))
            unfinished.replace(file)
        return pickle.loads(file.read_bytes())

    def time_import(self, before: str) -> None:
        self.once(f"import before {before}", lambda: whole_process("-c", "import pymc").seconds)

    def imports(self) -> list[float]:
        """The seconds of `import pymc`, each time that it was run."""
        return [pickle.loads(file.read_bytes()) for file in self.folder.glob("import before *.pickle")]

    def in_imports(self, seconds: float) -> float:
        return seconds / median(self.imports())


def seconds_per_call(function: Callable[[], Any]) -> float:
    """The mean over half a second, after a first call. The best of them would not be comparable with a whole run."""
    function()
    started, calls = time.process_time(), 0
    while time.process_time() - started < 0.5:
        for _ in range(20):
            function()
        calls += 20
    return (time.process_time() - started) / calls
