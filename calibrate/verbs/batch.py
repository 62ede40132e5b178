"""`batch`: runs a plan's studies on a Dask cluster, and sets their results side by side."""

import gc
import tempfile
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from distributed import Client, get_worker

from ...core.errors import Faults, InputError
from ...core.notices import Notice, as_stored, failure, fault, from_stored, note
from ...core.wording import Spelling, current_spelling, remedies_spelt, sentence, sentences
from ...diagnostics.comparing.comparison import quantities_of
from ...diagnostics.pages.batch_page import (
    FAILED,
    PASSED,
    UNTRUSTED,
    BatchRun,
    batch_table,
    batch_verdict,
    render_batch,
)
from ...diagnostics.stored.meanings import meanings
from ...diagnostics.stored.names import Names
from ...diagnostics.text.files import as_csv, as_json
from ..cluster.client import check_connection, completed, connected
from ..inference.methods import METHODS
from ..runs.finishing import UNFINISHED, with_files_kept
from ..runs.run import Run, run_destination
from ..runtime.cores import available_cores, limited_to, stop_if_cancelled
from ..runtime.folders import update_folder
from ..runtime.nesting import parse_json
from ..runtime.own_files import digest
from ..runtime.progress import Progress, ProgressArgument
from .batch_plan import Job, read_plan
from .common import whole_number
from .fit import fit
from .lhs import lhs

type _Receipt = dict[str, Any]
"""A run's `job.json`: how it ended, and what tells that it is whole and of the same inputs."""

_RECEIPT = "job.json"
_MOST_FOLDER_FAULTS = 5
# These name a worker's own folder, which is gone when its run ends.
_WHERE_DRAWS_ARE_KEPT = ("run.kept_as_run", "run.kept_draws", "run.not_kept")

# Compiling, plotting and HDF5 are not safe in threads, so a worker gives all its threads to one run at a time.
_one_run = threading.Lock()


@dataclass(frozen=True)
class Batch:
    """How the runs of a plan ended.

    Attributes:
        table: `batch.csv`: a row for each run and headline outcome.
        passed: Whether every run finished and passed its checks.
        verdict: How many did, as a sentence.
        kept: How many runs were finished already, and so were not repeated.
        notices: Why each run that did not pass failed, with the run's name as the `subject`.
    """

    table: pd.DataFrame
    passed: bool
    verdict: str
    kept: int
    notices: list[Notice] = field(default_factory=list)


def batch(
    plan: str | Path,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
    progress: ProgressArgument = False,
) -> Batch:
    """Make all the runs of a plan, and set their results side by side.

    A finished run is kept if its inputs are unchanged, so the same call resumes a batch that was interrupted or
    cancelled. With no `scheduler` this starts processes, so a script must call it under `if __name__ == "__main__":`.

    Args:
        plan: A TOML file of studies, options and seeds.
        out: The folder for `batch.csv` and `batch.html`, with each run under `runs`.
        scheduler: The address of a Dask scheduler, whose workers then make the runs.
        workers: Or else the number of local processes. By default, one for each core.
        force: Repeat finished runs too.
        progress: True to show progress, or an `Observer`.

    Returns:
        Each run's verdict and headline outcomes. One run's failure stops no other: look at `passed`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("plan.toml").write_text('runs = [{study = "template-bernoulli", method = "lhs"}]')
        >>> calibrate.batch("plan.toml", "runs", workers=1).verdict
        '1 of 1 run passed.'
    """
    folder = Path(out).expanduser()
    faults = Faults()
    if scheduler is not None and workers is not None:
        faults.add(fault("batch.workers_and_scheduler"))
    with Progress(progress) as steps:
        with steps.phase("read", note("progress.checking_plan")):
            (title, jobs), processes = faults.all_of(
                lambda: read_plan(plan),
                lambda: whole_number("workers", available_cores() if workers is None else workers, 1),
            )
            _check_folder(folder, jobs, force)
            found = {job.name: None if force else receipt_in(folder / "runs" / job.name, job) for job in jobs}
        receipts = {name: receipt for name, receipt in found.items() if receipt is not None}
        kept = len(receipts)
        waiting = [job for job in jobs if job.name not in receipts]
        steps.say(note("progress.runs_in_plan", runs=len(jobs), finished=kept))
        if waiting:
            stop_if_cancelled()
            with connected(scheduler, min(processes, len(waiting))) as client:
                receipts |= _run_all(client, waiting, folder, steps)
        runs = [_described(job, receipts[job.name]) for job in jobs]
        table = batch_table(runs)
        update_folder(folder, {"batch.csv": as_csv(table), "batch.html": render_batch(title, runs).encode()})
    notices = [notice.at(subject=job.name) for job in jobs for notice in _failures_in(receipts[job.name])]
    return Batch(table, all(run.status == PASSED for run in runs), batch_verdict(runs), kept, notices)


def _check_folder(folder: Path, jobs: list[Job], force: bool) -> None:
    if (folder / "run.json").exists():
        raise InputError(fault("batch.folder_is_a_run", path=folder))
    faults = Faults()
    for job in jobs:
        path = folder / "runs" / job.name
        with faults.caught():
            run_destination(path, force or (path / _RECEIPT).is_file())
    if faults.found:
        raise InputError(*faults.found[:_MOST_FOLDER_FAULTS])


def _run_all(client: Client, jobs: list[Job], folder: Path, progress: Progress) -> Iterator[tuple[str, _Receipt]]:
    """Store each run as it finishes, and give its name and its receipt."""
    # Until the batch ends, an earlier one's summary would describe runs that are being replaced.
    update_folder(folder, {}, remove=("batch.csv", "batch.html"))
    with progress.phase("batch") as advance:
        for done, (job, future) in enumerate(completed(client, partial(_run_job, current_spelling()), jobs), 1):
            path = folder / "runs" / job.name
            try:
                _store(future.result(), path)
            except Exception as error:  # One run's failure, of any kind, stops no other.
                check_connection(client)
                receipt = _failures_as_stored(_reasons_for(error))
            else:
                receipt = receipt_in(path, job) or {}
            progress.say(
                note("progress.run_finished", done=done, runs=len(jobs), name=job.name, status=_status(receipt))
            )
            yield job.name, receipt
            advance(done, len(jobs))


@dataclass(frozen=True)
class _Unfinished:
    """A run that failed after sampling: why, and the files that hold its draws."""

    reasons: list[Notice]
    files: dict[str, bytes]


def _run_job(spelling: Spelling, job: Job) -> dict[str, bytes] | _Unfinished:
    """On a worker: make the run, and give its files by their paths in its folder."""
    worker = get_worker()
    with _one_run, remedies_spelt(spelling), limited_to(worker.state.nthreads), tempfile.TemporaryDirectory() as folder:
        study = job.study.unpack(worker.local_directory)
        out = Path(folder, "run")
        method: Any = job.method
        try:
            if METHODS[method].verb == "lhs":
                run = lhs(study, out, samples=job.samples, seed=job.seed)
            else:
                run = fit(study, out, method=method, seed=job.seed)
        except Exception as error:
            if not (kept := _files_in(out.with_name(out.name + UNFINISHED))):
                raise
            # An OSError has one text, so it is the one before the rescue that says only what went wrong.
            cause = error.__context__ if isinstance(error, OSError) and error.__context__ else error
            return _Unfinished([each for each in _reasons_for(cause) if each.code not in _WHERE_DRAWS_ARE_KEPT], kept)
        files = _files_in(out)
        files[_RECEIPT] = as_json(_receipt(job, run, files))
        del run
        gc.collect()  # Trees of draws hold cycles, and would pile up from run to run.
        return files


def _files_in(folder: Path) -> dict[str, bytes]:
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def _store(made: dict[str, bytes] | _Unfinished, path: Path) -> None:
    if isinstance(made, _Unfinished):
        raise with_files_kept(InputError(*made.reasons), made.files, path)
    try:
        run_destination(path, force=True).write(made)
    except (OSError, InputError) as error:
        raise with_files_kept(error, made, path) from None


def _reasons_for(error: BaseException) -> list[Notice]:
    if isinstance(error, InputError):
        return error.notices
    return [failure("batch.error", kind=type(error).__name__, text=str(error))]


def _receipt(job: Job, run: Run, files: Mapping[str, bytes]) -> _Receipt:
    names = Names.of(run)
    record = run.record
    meant = meanings(run)
    headlines = []
    for key, quantity in quantities_of(run).items():
        if quantity.headline:
            median, low, high = quantity.summary().tolist()
            about = {"outcome": key.name, "cell": key.cell, "label": quantity.label, "unit": quantity.unit}
            words = names.cell(key.name, key.cell)
            if key.cell in meant:
                words += f" ({sentence(meant[key.cell], names)})"
            headlines.append(about | {"words": words, "median": median, "low": low, "high": high})
    return {
        "key": job.key,
        # `report` may rebuild the report.
        "hashes": {name: digest(content) for name, content in files.items() if name != "report.html"},
        "converged": record.converged,
        **_failures_as_stored(record.failures, names.for_pages()),
        "ess_min": record.ess_min,
        "rhat_max": record.rhat_max,
        "seconds": round(sum(record.seconds.values()), 1),
        "headlines": headlines,
    }


def receipt_in(folder: Path, job: Job) -> _Receipt | None:
    """The receipt of this job's run, if the folder holds that whole and from the same inputs."""
    try:
        receipt = parse_json((folder / _RECEIPT).read_bytes())
        is_same = receipt["key"] == job.key
        if is_same and all(digest((folder / name).read_bytes()) == each for name, each in receipt["hashes"].items()):
            return receipt
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return None


def _failures_as_stored(failures: list[Notice], names: Names | None = None) -> _Receipt:
    return {"failures": sentences(failures, names), "notices": [*map(as_stored, failures)]}


def _failures_in(receipt: _Receipt) -> list[Notice]:
    return [*map(from_stored, receipt.get("notices", []))]


def _status(receipt: _Receipt) -> str:
    if "converged" not in receipt:
        return FAILED
    return PASSED if receipt["converged"] else UNTRUSTED


def _described(job: Job, receipt: _Receipt) -> BatchRun:
    reason = " ".join(receipt.get("failures", []))
    figures = {key: receipt[key] for key in ("headlines", "ess_min", "rhat_max", "seconds") if key in receipt}
    return BatchRun(job.name, job.labels, job.method, job.seed, _status(receipt), reason, **figures)
