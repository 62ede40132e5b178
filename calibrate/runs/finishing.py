"""The one way to finish a run: work out its results, assemble it, write its report, and store its folder.

Sampling is the costly part, so if anything after it fails, the draws are kept elsewhere.
"""

import errno
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.notices import Notice, fault, note
from ...diagnostics.pages.run_page import render_report
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.text.files import as_csv, as_json
from ..inference.sample import MethodResult
from ..inference.solver import Nodes, check_outcomes
from ..runtime.folders import Destination
from ..runtime.own_files import hashes_of
from ..runtime.progress import Progress
from ..studies.loading import study_files
from ..studies.model_files import notes_on
from ..studies.study import Study
from ..studies.user_model import model_faults
from .netcdf import as_netcdf
from .reference import with_reference
from .results import result_nodes
from .run import Run

UNFINISHED = "-unfinished"


def checked_results(study: Study, sample: MethodResult, has_served: bool = False) -> tuple[Nodes, MethodResult]:
    """The model's results at a step of the solver that is fine enough, and the sample with that check's verdict."""
    return check_outcomes(study, sample, result_nodes, has_served)


def finish_run(
    study: Study,
    sample: MethodResult,
    destination: Destination,
    progress: Progress,
    *,
    assemble: Callable[[Study, MethodResult, Nodes], StoredRun],
    work_out: Callable[[Study, MethodResult], tuple[Nodes, MethodResult]] = checked_results,
    has_new_draws: bool = True,
) -> Run:
    """Turn a sample into a stored run.

    `work_out` gives the model's results, and `assemble` the run that holds them. If either fails, or the report or the
    folder does, new draws are written elsewhere, and the error says where.
    """
    files = None
    try:
        with model_faults():
            with progress.phase("outcomes", note("run.working_out")):
                results, checked = work_out(study, sample)
                run = assemble(study, checked, results)
                if has_new_draws:  # A scenario carries its parent's over.
                    run = with_reference(run, study)
            with progress.phase("store"):
                files = _RunFiles(run, study, progress)
            with progress.phase("report", note("run.reporting")):
                files.add("report.html", render_report(files.run()).encode())
            run = files.run()
            destination.write(files.whole(run))
    except Exception as error:
        if not has_new_draws:
            raise
        kept = files.whole(files.run()) if files else _bare_draws(study, sample)
        raise with_files_kept(error, kept, destination.path) from error.__cause__
    return Run(run.draws, run.parameters, run.targets, run.outcomes, run.info, Path(destination.given).expanduser())


class _RunFiles:
    """A run's files as they are made. Its record comes last, since it holds their hashes and their times."""

    def __init__(self, run: StoredRun, study: Study, progress: Progress) -> None:
        self._run = run
        self._progress = progress
        self._inputs = study_files(study)
        late = [notice for notice in notes_on(study.model_files) if notice not in run.record.notes]
        self._record = run.record.changed(notes=[*run.record.notes, *late], input_hashes=hashes_of(self._inputs))
        self._files = {"posterior.nc": as_netcdf(run.draws)}
        for name in ("parameters", "targets", "outcomes", "indicators", "official"):
            if (table := getattr(run, name)) is not None:
                self.add(f"{name}.csv", as_csv(table, trusted=run.converged))
        if run.record.allocation:
            self.add("allocation.csv", as_csv(run.record.allocation.table(), trusted=run.converged))

    def add(self, name: str, content: bytes) -> None:
        self._files[name] = content

    def run(self) -> StoredRun:
        """The run, with its record as of now."""
        seconds = {phase: round(spent, 3) for phase, spent in self._progress.seconds.items()}
        record = self._record.changed(seconds=seconds, file_hashes=hashes_of(self._files))
        return replace(self._run, info=record.to_json())

    def whole(self, run: StoredRun) -> dict[str, bytes]:
        return _under_inputs(self._inputs) | self._files | {"run.json": as_json(run.info)}


def _under_inputs(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {f"inputs/{name}": content for name, content in files.items()}


def _bare_draws(study: Study, sample: MethodResult) -> dict[str, bytes]:
    values = sample.chains.values
    places = pd.DataFrame(np.indices(values.shape[:2]).reshape(2, -1).T, columns=pd.Index(["chain", "draw"]))
    draws = pd.DataFrame(values.reshape(-1, values.shape[-1]), columns=pd.Index(study.priors.names))
    files = {"draws.csv": as_csv(pd.concat([places, draws], axis=1), trusted=not sample.verdict.failures)}
    with suppress(Exception):  # This may be what failed.
        files |= _under_inputs(study_files(study))
    return files


def with_files_kept(error: BaseException, files: Mapping[str, bytes], path: Path) -> BaseException:
    """Write the files beside `path`, or else among the temporary files, and give an error that says where."""
    is_full = isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in ("ENOSPC", "EDQUOT")
    kept = _keep(files, path, beside=not is_full)
    if isinstance(error, InputError):
        return InputError(*error.notices, kept)
    if isinstance(error, OSError):
        told = fault("run.machine_fault", cause=error.strerror or error, file=error.filename, kept=kept)
        return OSError(error.errno, str(told)) if error.errno else OSError(str(told))
    error.add_note(str(kept))
    return error


def _keep(files: Mapping[str, bytes], path: Path, beside: bool) -> Notice:
    with suppress(OSError, InputError):
        parent = path.parent if beside else Path(tempfile.mkdtemp(prefix="prepcal-"))
        endings = (f"{UNFINISHED}-{number}" if number > 1 else UNFINISHED for number in count(1))
        places = (parent / f"{path.name}{ending}" for ending in endings)
        place = next(place for place in places if not place.exists())
        is_run = "run.json" in files
        Destination(place, False, "run.json" if is_run else "draws.csv").write(files)
        return note("run.kept_as_run", folder=place) if is_run else note("run.kept_draws", file=place / "draws.csv")
    return _keep(files, path, beside=False) if beside else note("run.not_kept")
