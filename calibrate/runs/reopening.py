"""A stored run's study and draws, for work that carries on from them. This executes the run's model file, if any."""

from dataclasses import replace
from math import log2
from typing import Any

import numpy as np

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note
from ...diagnostics.stored.posterior import parameter_draws
from ...diagnostics.stored.stored_run import StoredRun
from ..inference.sample import spread_over
from ..inference.solver import finer
from ..likelihood.surveys import log_likelihood
from ..runtime.code_version import is_this_code
from ..runtime.folders import Destination
from ..runtime.own_files import digest
from ..runtime.progress import Progress
from ..studies.loading import load_study
from ..studies.study import Study
from ..studies.user_model import is_users
from .run import Run

_DRAWS_CHECKED = 24
# A log density that is off by this sd moves no mean by more than as many of its own sds.
_LOG_DENSITY_SLACK = 0.05


def study_of(run: Run, verb: str, progress: Progress) -> Study:
    """The study that a run was fitted to. Its only notice says that `verb` executes a user's code, if it does."""
    folder = run.path / "inputs"
    faults = Faults()
    for name, expected in run.record.input_hashes.items():
        if not (folder / name).is_file() or digest((folder / name).read_bytes()) != expected:
            faults.add(fault("run.input_changed").at(folder / name))
    faults.raise_any()
    notices = []
    if is_users(run.record.model):
        notices.append(note("run.executes_code", verb=verb, model=run.record.model))
        progress.say(notices[0])
    data_files = [each.model_dump() for each in run.record.data_files]
    return replace(load_study(folder), notices=notices, data_files=data_files)


def check_apart(run: Run, destination: Destination, verb: str) -> None:
    """Raise InputError if writing the destination would change the run that `verb` starts from."""
    folder = run.path.resolve()
    if destination.path.is_relative_to(folder) or folder.is_relative_to(destination.path):
        raise InputError(fault("run.would_change_parent", out=destination.given, verb=verb))


def lineage(run: Run) -> dict[str, Any]:
    """How a later run names this one as its parent."""
    return {
        "path": str(run.path),
        "study": run.record.study,
        "method": run.record.method,
        "converged": run.converged,
        "hash": run.record.file_hashes.get("posterior.nc") or digest((run.path / "posterior.nc").read_bytes()),
    }


def refit_command(run: Run, **options: Any) -> Notice:
    """The remedy of fitting a run's study again, with these arguments of `fit`."""
    return note("run.refit_command", study=run.path / "inputs", options=options)


def check_same_parameters(run: Run, study: Study) -> None:
    """Raise InputError if the model has gained parameters since the run was fitted."""
    drawn = parameter_draws(run)
    if missing := [prior.name for prior in study.priors.free if prior.name not in drawn]:
        raise InputError(fault("run.lacks_parameters", names=missing, refit=refit_command(run)))


def values_of(run: Run, study: Study, group: str = "posterior") -> np.ndarray:
    """Every parameter's value, by chain and draw."""
    check_same_parameters(run, study)
    free = parameter_draws(run, group)
    values = study.priors.with_fixed(np.stack([free[prior.name] for prior in study.priors.free], axis=-1))
    if not values.size and group == "posterior":
        raise InputError(fault("run.no_draws").at(run.path))
    return values


def has_same_code(run: StoredRun) -> bool:
    """Whether the code that made the run is sure to be today's. A user's model may import what no run keeps."""
    return is_this_code(run.record.code) and not is_users(run.record.model)


def spread_evenly(values: np.ndarray) -> np.ndarray:
    """A few of the draws, as one chain."""
    flat = values.reshape(1, values.shape[0] * values.shape[1], *values.shape[2:])
    return flat[:, spread_over(flat.shape[1], _DRAWS_CHECKED)]


def check_still_fits(run: Run, study: Study, values: np.ndarray) -> list[Notice]:
    """Raise InputError if the model now predicts other values. Gives a note if only its log density has changed."""
    if has_same_code(run):
        return []
    stored = np.asarray(run.draws["fitted"]["value"])
    before = spread_evenly(stored)[0]
    if len(study.targets) != stored.shape[-1] or not np.allclose(
        study.predictor(spread_evenly(values)[0]), before, 1e-6, 0.01 * np.ptp(before, axis=0), equal_nan=True
    ):
        raise InputError(fault("run.model_changed", refit=refit_command(run)))
    now = {"log_prior": study.priors.log_densities(values).sum(axis=-1)}
    now["log_likelihood"] = log_likelihood(study, values, stored)
    for group in now.keys() & run.draws.children.keys():
        then = sum(each.values.sum(axis=-1) for each in run.draws[group].to_dataset().values())
        if np.ma.masked_invalid(now[group] - then).std() > _LOG_DENSITY_SLACK:
            return [note("run.density_changed", refit=refit_command(run))]
    return []


def at_step_of_outcomes(run: StoredRun, study: Study) -> Study:
    """The study with the solver's step that served for the run's outcomes."""
    step = run.record.solver_step_outcomes
    return finer(study, max(round(log2(study.model.step / step)), 0)) if step and study.model.step else study
