"""`batch`: runs a plan's studies on a Dask cluster, and sets their results side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from distributed import Client

from ...core.errors import Faults, InputError
from ...diagnostics.pages.batch_page import FAILED, PASSED, UNTRUSTED, batch_table, batch_verdict, render_batch
from ...diagnostics.text.csv_text import as_csv
from ..cluster.client import completed, connected
from ..runs.rescue import with_files_kept
from ..runs.run import run_destination
from ..runtime.cores import available_cores
from ..runtime.folders import update_folder
from ..runtime.progress import Progress
from .batching.job import RECEIPT, Job, Unfinished, reason_for, receipt_in, run_job
from .batching.plan import read_plan
from .common import whole_number


@dataclass(frozen=True)
class Batch:
    """`table` has a row for each run and headline outcome. `kept` counts the runs that were finished already."""

    table: pd.DataFrame
    passed: bool
    verdict: str
    kept: int


def batch(
    plan: str | Path,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
    progress: bool = False,
) -> Batch:
    """Write each of the plan's runs under `out/runs`, and `batch.csv` and `batch.html` for them all.

    A finished run is kept if its inputs are unchanged, unless `force` is given. With no `scheduler`, this starts
    `workers` processes, so a script must call it under `if __name__ == "__main__":`.
    """
    clock, folder, faults = Progress(progress), Path(out).expanduser(), Faults()
    if scheduler is not None and workers is not None:
        faults.add("--workers sizes a local cluster, and --scheduler joins another. Give one of them.")
    with clock.phase("read", "Checking the plan"):
        (title, jobs), processes = faults.all_of(
            lambda: read_plan(plan),
            lambda: whole_number("workers", available_cores() if workers is None else workers, 1),
        )
        _check_folder(folder, jobs, force)
        receipts = {job.name: None if force else receipt_in(folder / "runs" / job.name, job) for job in jobs}
    waiting = [job for job in jobs if receipts[job.name] is None]
    clock.say(f"{len(jobs)} runs, of which {len(jobs) - len(waiting)} are finished already.")
    if waiting:
        with connected(scheduler, min(processes, len(waiting))) as client:
            if not client.nthreads():
                clock.say("The scheduler has no workers yet. Waiting for one.")
            # Until the batch ends, an earlier one's summary would describe runs that are being replaced.
            update_folder(folder, {}, remove=("batch.csv", "batch.html"))
            for done, (job, receipt) in enumerate(_run_all(client, waiting, folder / "runs"), 1):
                receipts[job.name] = receipt
                clock.say(f"[{done}/{len(waiting)}] {job.name}: {_status(receipt)}")
    runs = [_described(job, receipts[job.name] or {}) for job in jobs]
    table = batch_table(runs)
    update_folder(folder, {"batch.csv": as_csv(table), "batch.html": render_batch(title, runs).encode()})
    return Batch(table, all(run["status"] == PASSED for run in runs), batch_verdict(runs), len(jobs) - len(waiting))


def _check_folder(folder: Path, jobs: list[Job], force: bool) -> None:
    if (folder / "run.json").exists():
        raise InputError(f"{folder} is a run, not a batch. Name another folder.")
    faults = Faults()
    for path in (folder / "runs" / job.name for job in jobs):
        with faults.caught():
            run_destination(path, force or (path / RECEIPT).is_file())
    if faults.found:
        raise InputError(*faults.found[:5])


def _run_all(client: Client, jobs: list[Job], folder: Path) -> Iterator[tuple[Job, dict[str, Any]]]:
    for job, future in completed(client, run_job, jobs):
        try:
            _store(future.result(), folder / job.name)
        except Exception as error:  # One run's failure, of any kind, stops no other.
            yield job, {"failures": [reason_for(error)], "headlines": []}
        else:
            yield job, receipt_in(folder / job.name, job) or {}


def _store(made: dict[str, bytes] | Unfinished, path: Path) -> None:
    if isinstance(made, Unfinished):
        raise with_files_kept(InputError(made.reason), made.files, path)
    try:
        run_destination(path, force=True).write(made)
    except (OSError, InputError) as error:
        raise with_files_kept(error, made, path) from None


def _status(receipt: dict[str, Any]) -> str:
    return FAILED if "converged" not in receipt else PASSED if receipt["converged"] else UNTRUSTED


def _described(job: Job, receipt: dict[str, Any]) -> dict[str, Any]:
    about = {"run": job.name, "labels": job.labels, "method": job.method, "seed": job.seed, "status": _status(receipt)}
    return {"failures": [], "headlines": []} | receipt | about
