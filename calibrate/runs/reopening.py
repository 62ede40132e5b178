"""A stored run's study and draws, for work that carries on from them. This executes the run's model file, if any."""

from dataclasses import replace
from math import log2
from os import PathLike
from typing import Any

import numpy as np

from ...core.errors import Faults, InputError
from ...core.words import listed
from ...diagnostics.stored.parameters import parameter_draws
from ...diagnostics.stored.stored_run import StoredRun
from ..cluster.code_version import code_version
from ..inference.finer_steps import finer
from ..likelihood.surveys import log_likelihood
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


def study_of(run: Run, doing: str, progress: Progress) -> Study:
    """Its only note says that `doing` executes a user's code, if it does."""
    folder, faults = run.path / "inputs", Faults()
    for name, expected in run.info["input_hashes"].items():
        if not (folder / name).is_file() or digest((folder / name).read_bytes()) != expected:
            faults.add(f"{folder / name} is missing or was changed after the run. Restore it, or use `prepcal fit`.")
    faults.raise_any()
    notes = []
    if any(mark in run.info["model"] for mark in ".:"):
        notes.append(f"{doing} executes the model's code, {run.info['model']}.")
        progress.say(notes[0])
    return replace(load_study(folder), notes=notes, data_files=run.info.get("data_files", []))


def check_apart(run: Run, destination: Destination, role: str) -> None:
    if destination.path.is_relative_to(run.path.resolve()) or run.path.resolve().is_relative_to(destination.path):
        raise InputError(f"{destination.given} would change the run {role}, which is never touched. Name a new folder.")


def lineage(run: Run) -> dict[str, Any]:
    """How a later run names this one as its parent."""
    return {
        "path": str(run.path),
        "study": run.info["study"],
        "method": run.info["method"],
        "converged": run.converged,
        "hash": digest((run.path / "posterior.nc").read_bytes()),
    }


def typed(argument: str | PathLike[str]) -> str:
    """As a part of a command, in quotes that every shell takes if it needs any."""
    text = str(argument)
    return text if all(letter.isalnum() or letter in "_-.=/\\:+" for letter in text) else f'"{text}"'


def refit_command(run: Run, *flags: str) -> str:
    return " ".join(["prepcal fit", typed(run.path / "inputs"), *flags, "--out NEW_RUN"])


def values_of(run: Run, study: Study, group: str = "posterior") -> np.ndarray:
    """Every parameter's value, by chain and draw."""
    free = parameter_draws(run, group)
    if missing := [prior.name for prior in study.priors.free if prior.name not in free]:
        raise InputError(f"the run has no draws of {listed(missing)}. Fit it again: {refit_command(run)}")
    values = study.priors.with_fixed(np.stack([free[prior.name] for prior in study.priors.free], axis=-1))
    if not values.size and group == "posterior":
        raise InputError(f"{run.path} holds no draws. See its report for why, and fit it again.")
    return values


def has_same_code(run: StoredRun) -> bool:
    """Whether the code that made the run is sure to be today's. A user's model may import what no run keeps."""
    return run.info.get("code") == code_version() and not is_users(run.info["model"])


def spread_evenly(values: np.ndarray) -> np.ndarray:
    """A few of the draws, as one chain."""
    flat = values.reshape(1, values.shape[0] * values.shape[1], *values.shape[2:])
    return flat[:, np.linspace(0, flat.shape[1] - 1, _DRAWS_CHECKED).astype(int)]


def check_still_fits(run: Run, study: Study, values: np.ndarray) -> list[str]:
    """Raises InputError if the model now predicts other values. Gives a note if it only weighs them otherwise."""
    if has_same_code(run):
        return []
    stored = np.asarray(run.draws["fitted"]["value"])
    before = spread_evenly(stored)[0]
    if len(study.targets) != stored.shape[-1] or not np.allclose(
        study.predictor(spread_evenly(values)[0]), before, 1e-6, 0.01 * np.ptp(before, axis=0), equal_nan=True
    ):
        raise InputError(
            "the model no longer gives the run's values for its targets, so its code has changed, and the stored draws "
            f"are not its posterior. Fit it again: {refit_command(run)}"
        )
    now = {"log_prior": study.priors.log_densities(values).sum(axis=-1)}
    now["log_likelihood"] = log_likelihood(study, values, stored)
    for group in now.keys() & run.draws.children.keys():
        (then,) = run.draws[group].to_dataset().values()
        if np.ma.masked_invalid(now[group] - then.values.sum(axis=-1)).std() > _LOG_DENSITY_SLACK:
            return [
                "The priors or targets are now read otherwise than when the run was fitted, and its draws are used as "
                f"they are. For today's posterior: {refit_command(run)}"
            ]
    return []


def at_step_of_outcomes(run: StoredRun, study: Study) -> Study:
    step = run.info.get("solver_step_outcomes")
    return finer(study, max(round(log2(study.model.step / step)), 0)) if step and study.model.step else study
