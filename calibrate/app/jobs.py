"""Jobs: verbs that run in processes of their own, and outlive the page and the server.

A project has one job at a time, in `.app/job/`. The server writes `job.json`, with the steps and the process's id. The
process (`job_process`) waits for its turn, and writes `progress.json` and last `outcome.json`. A job with neither an
outcome nor a process was interrupted, and is started again.
"""

import secrets
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import psutil

from ..runtime.cores import available_cores
from .projects import Project, Shelf, read_json, write_json
from .wording import Said, refusal, say

type State = Literal["waiting", "running", "done", "failed", "cancelled"]

MOST_STARTS = 3
# A fit has four chains.
_CORES_OF_A_JOB = 4
_SECONDS_TO_APPEAR = 5
_SECONDS_TO_END = 2


@dataclass(frozen=True)
class Step:
    """A call of a verb. Its paths are from the app's folder, and `out` is the folder that it writes."""

    verb: str
    subject: str | list[str]
    out: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """A project's latest job, as it stands on disk. `kind` names its words, and `then` is the screen that follows."""

    project: Project
    spec: dict[str, Any]
    outcome: dict[str, Any]

    @property
    def folder(self) -> Path:
        return folder_of(self.project)

    @property
    def id(self) -> str:
        return self.spec["id"]

    @property
    def kind(self) -> str:
        return self.spec["kind"]

    @property
    def then(self) -> str:
        return self.spec["then"]

    @property
    def steps(self) -> list[Step]:
        return [Step(**step) for step in self.spec["steps"]]

    @property
    def is_active(self) -> bool:
        return not self.outcome

    @property
    def progress(self) -> dict[str, Any]:
        return read_json(self.folder / "progress.json")

    @property
    def state(self) -> State:
        return self.outcome.get("state") or ("running" if self.progress else "waiting")

    @property
    def faults(self) -> list[Said]:
        return [Said(**each) for each in self.outcome.get("faults", [])]

    @property
    def process(self) -> psutil.Process | None:
        """Its process, if that lives. Ids are used again, so it must also bear the job's own."""
        with suppress(psutil.Error):
            if (pid := self.spec.get("pid")) and self.id in (process := psutil.Process(pid)).cmdline():
                return process
        return None

    def end(self, state: State, cause: str = "", faults: Sequence[Said] = ()) -> None:
        """Record how it ended. `cause` names the next step that is offered after a failure."""
        outcome = {"state": state, "cause": cause, "faults": [asdict(each) for each in faults]}
        write_json(self.folder / "outcome.json", outcome)


def folder_of(project: Project) -> Path:
    return project.own / "job"


def job_of(project: Project) -> Job | None:
    """The project's latest job. One that came along when a folder was moved or copied is not its own."""
    spec = read_json(folder_of(project) / "job.json")
    if spec.get("project") != str(project.path):
        return None
    return Job(project, spec, read_json(folder_of(project) / "outcome.json"))


def queue(shelf: Shelf) -> list[Job]:
    """The jobs that have not ended, the oldest first."""
    jobs = (job_of(project) for project in shelf.projects())
    return sorted((job for job in jobs if job and job.is_active), key=lambda job: job.spec["asked"])


def jobs_at_once() -> int:
    return max(1, available_cores() // _CORES_OF_A_JOB)


def refuse_if_busy(project: Project) -> None:
    if (job := job_of(project)) and job.is_active:
        raise refusal("jobs.busy", status=409)


def start(shelf: Shelf, project: Project, kind: str, steps: Sequence[Step], then: str, ticket: str = "") -> None:
    """Start a job, unless it is the one under way, or the form with this `ticket` has started one already.

    The caller holds the shelf's lock.
    """
    listed = [asdict(step) for step in steps]
    if last := job_of(project):
        is_same = last.is_active and last.spec["steps"] == listed
        if is_same or (ticket and last.spec["ticket"] == ticket):
            return
    refuse_if_busy(project)
    shutil.rmtree(folder_of(project), ignore_errors=True)
    (folder_of(project) / "outcome.json").unlink(missing_ok=True)  # This must not fail in silence.
    spec = {"id": secrets.token_hex(8), "project": str(project.path), "asked": time.time(), "starts": 0}
    _launch(shelf, Job(project, spec | {"kind": kind, "steps": listed, "then": then, "ticket": ticket}, {}))


def _launch(shelf: Shelf, job: Job) -> None:
    job.folder.mkdir(parents=True, exist_ok=True)
    (job.folder / "progress.json").unlink(missing_ok=True)
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    # With -P, no file of the user's folder can stand in for a library.
    command = [sys.executable, "-P", "-m", f"{__package__}.job_process", str(job.project.path), job.id]
    with (job.folder / "log.txt").open("ab") as log:
        process = subprocess.Popen(command, cwd=shelf.path, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **apart)
    threading.Thread(target=process.wait, daemon=True).start()
    launched = Job(job.project, job.spec | {"pid": process.pid, "starts": job.spec["starts"] + 1}, {})
    write_json(job.folder / "job.json", launched.spec)
    deadline = time.monotonic() + _SECONDS_TO_APPEAR
    while not launched.process and process.returncode is None and time.monotonic() < deadline:
        time.sleep(0.01)


def resume_interrupted(shelf: Shelf) -> None:
    """Start again each job whose process has gone. One that keeps dying, as for want of memory, fails."""
    if all(job.process for job in queue(shelf)):
        return
    with shelf.locked():
        for project in [job.project for job in queue(shelf) if not job.process]:
            job = job_of(project)  # It may have ended of itself meanwhile.
            if job and job.is_active and job.spec["starts"] < MOST_STARTS:
                _launch(shelf, job)
            elif job and job.is_active:
                job.end("failed", "machine", [Said(say("jobs.keeps_dying"))])


def cancel(job: Job) -> None:
    """End a job and all that it started. The caller holds the shelf's lock."""
    if job.is_active:
        job.end("cancelled")
        if process := job.process:
            end_tree(process)


def end_tree(root: psutil.Process) -> None:
    """Kill a process and its descendants. Each is paused first, so that none starts another meanwhile."""
    tree = [root]
    for process in tree:  # The list grows as it is read.
        with suppress(psutil.Error):
            process.suspend()
            tree += process.children()
    for process in tree:
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + _SECONDS_TO_END
    while any(map(_lives, tree)) and time.monotonic() < deadline:
        time.sleep(0.02)


def _lives(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
