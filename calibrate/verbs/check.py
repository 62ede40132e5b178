"""`check`: validates a study, shows where its prior puts each target, and runs a new model to find its usual faults."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.notices import Notice, fault, note, warning
from ...core.wording import sentences
from ...models import Decision
from ...models.parameters import entries_of
from ..inference.advice import cheaper_method
from ..inference.prior_draws import PriorDraws, draw_prior
from ..runs.recording import target_summary
from ..runs.results import faults_in_saving
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress, ProgressArgument
from ..studies.loading import load_study
from ..studies.model_files import notes_on
from ..studies.settings import Likelihood
from ..studies.study import Study
from ..studies.user_model import is_users, model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import first_step, random_source

_DRAWS_COMPARED = 16
_POINTS_DIFFERENCED = 5
_NUDGE = 1e-5


@dataclass(frozen=True)
class Check:
    """What `check` found in a valid study.

    Attributes:
        study: The study, as it was read.
        targets: A row for each target, with `prior_median`, `prior_low`, `prior_high` and `reachable`.
        warnings: What needs a look before a fit, as sentences.
        cheaper_method: `nuts` or `importance`, or for a simulator `auto`.
        advice: Why that method should be the cheaper.
        notices: The warnings, as data.
    """

    study: Study
    targets: pd.DataFrame
    warnings: list[str]
    cheaper_method: str
    advice: str
    notices: list[Notice] = field(default_factory=list)


@model_faults()
@one_blas_thread()
def check(
    study: str | Path | Study,
    *,
    data: Source | Sequence[Source] = (),
    select: Selection | None = None,
    set: Mapping[str, Any] | None = None,
    likelihood: Likelihood | None = None,
    seed: int = 1,
    progress: ProgressArgument = False,
) -> Check:
    """Validate a study, and see whether its prior reaches its targets.

    A model of your own is also run, to find unused parameters and a gradient that is zero or wrong.

    Args:
        study: A study's folder, a built-in name, or what `load_study` returned.
        data: Tables of further targets.
        select: Which of their rows to read, and how.
        set: Options to choose and parameters to fix, by name.
        likelihood: `interval` or `window`, in place of the study's.
        seed: The same seed gives the same draws from the prior.
        progress: True to show progress, or an `Observer`.

    Returns:
        Where the prior puts each target, any warnings, and which method should be the cheaper.

    Raises:
        InputError: With every fault that was found.

    Examples:
        >>> checked = calibrate.check("template-bernoulli")
        >>> bool(checked.targets["reachable"].all())
        True
    """
    rng = random_source(seed)
    with Progress(progress) as steps:
        with steps.phase("read"):
            study = load_study(study, data=data, select=select, set=set, likelihood=likelihood)
        with steps.phase("prior", first_step(study)):
            prior = draw_prior(study, rng, steps)
        faults = list(study.impossible(prior.predicted))
        warnings = list(prior.warnings)
        if is_users(study.settings.model):
            with steps.phase("examine", note("progress.examining")):
                warnings += faults_in_saving(study, prior)
                examination = _Examination(study, prior)
                warnings += examination.unused_parameters()
                if study.has_gradients:
                    faults += _gradient_faults(study, prior)
                    faults += examination.jumps()
            warnings += notes_on(study.model_files)
        warnings += study.running_notices
        if faults:
            raise InputError(*faults, *warnings)
        with steps.phase("sample", note("progress.advising") if study.has_gradients else None):
            method, advice = cheaper_method(study, prior, rng)
    return Check(study, target_summary(study, prior), sentences(warnings), method, str(advice), warnings)


class _Examination:
    """Changes one parameter at a time in a few draws from the prior, and sees what moves."""

    def __init__(self, study: Study, prior: PriorDraws) -> None:
        self._study = study
        self._base = prior.values[:_DRAWS_COMPARED]
        others = np.roll(prior.values, 1, axis=0)[:_DRAWS_COMPARED]
        self._changed = {name: self._with_another(name, others) for name in study.priors.names}
        self._of_surveys = {name for target in study.targets for name in target.parameters}
        predicted = self._predict(self._base)
        self._moving_no_target = {
            name
            for name, values in self._changed.items()
            if name not in self._of_surveys and _same(self._predict(values), predicted)
        }

    def unused_parameters(self) -> Iterator[Notice]:
        """A warning of each parameter that changes no target and no result."""
        results = self._results(self._base)
        # A pooled prior's own parameters reach the model only through their entries, so are not asked about.
        for name, declared in self._study.model.parameters.items():
            entries = entries_of({name: declared})
            if not self._moving_no_target.issuperset(entries):
                continue
            if all(_same(self._results(self._changed[entry]), results) for entry in entries):
                yield warning("check.unused_parameter", name=name)

    def jumps(self) -> Iterator[Notice]:
        """A fault for each parameter that moves the targets when it changes much, and not when it changes a little."""
        for prior in self._study.priors.free:
            if prior.name in self._moving_no_target | self._of_surveys:
                continue
            changed = self._changed[prior.name]
            ends = np.concatenate([self._base, changed])
            nudge = _NUDGE * (changed - self._base)
            if _same(self._predict(ends + np.concatenate([nudge, -nudge])), self._predict(ends)):
                yield fault("check.moves_in_jumps", name=prior.name)

    def _with_another(self, name: str, others: np.ndarray) -> np.ndarray:
        """The draws with one parameter changed: to another draw's value, or if fixed, a little within its support."""
        column = self._study.priors.names.index(name)
        prior = self._study.priors[name]
        changed = self._base.copy()
        if prior.is_fixed:
            step = 0.05 * (abs(prior.median) or 1)
            changed[:, column] += step if prior.median + step <= prior.support[1] else -step
        else:
            changed[:, column] = others[:, column]
        return changed

    def _predict(self, values: np.ndarray) -> np.ndarray:
        # A simulator keeps the seeds of the unchanged draws, or else chance would pass for a parameter's effect.
        study = self._study
        if simulation := study.simulation:
            seeds = simulation.seeds(self._base)
            extra = [simulation.extra_log_likelihood(values, seeds)] if study.has_extra else []
            return np.hstack([simulation(values, seeds=seeds), *extra])
        return np.column_stack([study.predictor(values), study.extra_log_likelihood(values)])

    def _results(self, values: np.ndarray) -> np.ndarray:
        study = self._study
        draws = study.draws(self._base).replace(**dict(zip(study.priors.names, values.T, strict=True)))
        arrays = [np.zeros(0)]
        with np.errstate(all="ignore"):
            for result in study.model.results(draws):
                arrays.append(result.values)
                if isinstance(result, Decision):
                    arrays += [result.cost, result.capacity]
        return np.concatenate([np.ravel(array) for array in arrays if array is not None], dtype=float)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def _gradient_faults(study: Study, prior: PriorDraws) -> Iterator[Notice]:
    """Hold the gradient against central differences. A kink or a wall can spoil one point, so most must disagree."""
    # These need PyMC, which is slow to import.
    from ..compiling.log_density import LogDensity
    from ..inference.search import starting_points
    from ..likelihood.pymc_model import pymc_model

    density = LogDensity(pymc_model(study))
    points = starting_points(study, prior.normals, prior.predicted)[-_POINTS_DIFFERENCED:]
    steps = _NUDGE * np.eye(density.dimension)
    rises = np.array([[density(point + step)[0] - density(point - step)[0] for step in steps] for point in points])
    # The prior's part, which is minus the point, is taken out of both.
    exact = np.array([density(point)[1] + point for point in points])
    numeric = points + rises / (2 * _NUDGE)
    slack = 1e-5 * (1 + np.nanmax(np.abs(numeric)))
    disagrees = np.isfinite(numeric) & ~np.isclose(exact, numeric, rtol=1e-3, atol=slack)
    usually_disagrees = disagrees.mean(axis=0) > 0.5
    is_undefined = ~np.isfinite(exact).all(axis=0)
    is_zero = (np.abs(exact) < 1e-12).all(axis=0)

    def failing(kind: np.ndarray) -> list[str]:
        return [study.priors.free[at].name for at in np.flatnonzero(usually_disagrees & kind)]

    if names := failing(is_undefined):
        yield fault("check.gradient_undefined", names=names)
    if names := failing(is_zero & ~is_undefined):
        yield fault("check.gradient_zero", names=names)
    if names := failing(~is_zero & ~is_undefined):
        yield fault("check.gradient_wrong", names=names)
