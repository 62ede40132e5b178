"""A job's own process: it waits for its turn, calls its verbs, and leaves its progress and its outcome on disk."""

import gc
import os
import shutil
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from ... import calibrate
from ...core.errors import InputError
from ...core.wording import remedies_spelt
from ..runtime.cores import available_cores
from ..runtime.progress import Event, Observer
from .jobs import Job, Step, job_of, jobs_at_once, queue
from .pace import stretch_of
from .projects import Project, Shelf, write_json
from .wording import Said, ScreenSpelling, said, say

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_BETWEEN_WRITES = 0.5
_SECONDS_TO_BE_RECORDED = 30
_MOST_NOTICES = 4
_BEFORE_SAMPLING = ("sampling.trying_a_pilot", "sampling.straightening", "update.predicting")


class ProgressFile(Observer):
    """Keeps `progress.json` up to date: the step, its phase and since when, and the last share done and when."""

    def __init__(self, file: Path, step: int) -> None:
        self._file = file
        self._written = 0.0
        self._depth = 0
        self._state: dict[str, Any] = {"step": step, "began": time.time(), "stretch": (0, 0), "notices": []}
        self._begin("start")
        self._write()

    def notify(self, event: Event) -> None:
        self._depth += (event.kind == "start") - (event.kind == "end")
        if event.kind == "start" and self._depth == 1:
            self._begin(self._phase_of(event))
        elif event.kind == "advance" and (event.share or 0) > (self._state["share"] or 0):
            self._state |= {"share": event.share, "at": time.time()}
        elif event.kind == "notice" and event.text not in self._state["notices"]:
            self._state["notices"] = [*self._state["notices"], event.text][-_MOST_NOTICES:]
        if event.kind != "advance" or time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
            self._write()

    def _phase_of(self, event: Event) -> str:
        """The library calls several things sampling, which a person who waits would tell apart."""
        if event.phase != "sample":
            return event.phase or ""
        if event.notice and event.notice.code in _BEFORE_SAMPLING:
            return "tune"
        return "sample_again" if "at" in self._state else "sample"

    def _begin(self, phase: str) -> None:
        stretch = stretch_of(phase, self._state["stretch"][1])
        self._state |= {"phase": phase, "since": time.time(), "share": None, "stretch": stretch}

    def _write(self) -> None:
        self._written = time.monotonic()
        with suppress(OSError):  # Windows refuses while the server reads it, and the next event will do as well.
            write_json(self._file, self._state)


def run(job: Job) -> None:
    """Take the job's steps. Those that were finished before an interruption are not taken again."""
    try:
        with remedies_spelt(ScreenSpelling()):
            for number, step in enumerate(job.steps):
                if step.options.get("force") or not Path(step.out).exists():
                    _take(step, ProgressFile(job.folder / "progress.json", number))
    except InputError as error:
        is_of_cluster = all(each.code.startswith("cluster.") for each in error.notices)
        job.end("failed", "machine" if is_of_cluster else "input", said(error.notices))
    except MemoryError:
        job.end("failed", "machine", [Said(say("jobs.out_of_memory"))])
    except OSError as error:
        job.end("failed", "machine", [Said(say("errors.disk", reason=error.strerror or error))])
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        job.end("failed", "unexpected", [Said(say("errors.unexpected", reason=error))])
    else:
        job.end("done")


def _take(step: Step, progress: Observer) -> None:
    options = dict(step.options)
    if "select" in options:
        options["select"] = calibrate.Selection(**options["select"])
    if step.verb == "report":
        _report_apart(Path(str(step.subject)), Path(step.out), progress)
    elif step.verb == "compare":
        progress.notify(Event("start", "compare"))
        calibrate.compare(step.subject, step.out, **options)
    else:
        getattr(calibrate, step.verb)(step.subject, step.out, **options, progress=progress)


def _report_apart(run: Path, out: Path, progress: Observer) -> None:
    """Rebuild a copy of the run, and keep its report and exports."""
    progress.notify(Event("start", "export"))
    copy = out.with_name(f".{out.name}")
    shutil.rmtree(copy, ignore_errors=True)
    try:
        shutil.copytree(run, copy, ignore=shutil.ignore_patterns("exports", "report.html"))
        calibrate.report(copy).rename(copy / "exports" / "report.html")
        (copy / "exports").rename(out)
    finally:
        shutil.rmtree(copy, ignore_errors=True)


def _own_turn(project: Project, wanted: str, at_once: int) -> Job | None:
    """The job, once few enough are ahead of it. None if it has ended meanwhile, or has another process."""
    deadline = time.monotonic() + _SECONDS_TO_BE_RECORDED
    while True:
        job = job_of(project)
        # On Windows, an environment's Python is a launcher, whose child this is.
        if job and job.id == wanted and job.spec["pid"] in (os.getpid(), os.getppid()):
            if not job.is_active:
                return None
            deadline = time.monotonic() + _SECONDS_TO_BE_RECORDED
            living = [each.id for each in queue(Shelf(project.path.parent)) if each.process]
            if wanted in living[:at_once]:
                return job
        elif time.monotonic() > deadline:
            return None
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def main(folder: str, wanted: str) -> None:
    if job := _own_turn(Project(Path(folder)), wanted, at_once := jobs_at_once()):
        os.environ["PREPCAL_CORES"] = str(available_cores() // at_once)
        gc.set_threshold(100_000)  # As in the terminal: the libraries make a million objects on import.
        run(job)


if __name__ == "__main__":
    main(*sys.argv[1:])
