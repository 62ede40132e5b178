"""`check`: validates a study, shows where its prior puts each target, and runs a new model to find its usual faults."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from ..inference.solver import impossible_at_any_step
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
_MOST_DRAWS_SIMULATED = 200
_PAIRS_BISECTED = 200
_BISECTIONS = 50
_POINTS_DIFFERENCED = 5
_NUDGE = 1e-5
_SLACK = 1e-5
# So many parameters are tried one by one. More are tried in groups first.
_FEW = 64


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
        faults = impossible_at_any_step(study, prior.values, prior.predicted)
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
    """Changes one parameter at a time in draws from the prior, and sees what moves.

    A few draws clear most parameters. One that moves nothing in those is tried in many more, since under a vague prior
    most draws lie where the model is saturated.
    """

    def __init__(self, study: Study, prior: PriorDraws) -> None:
        self._study = study
        self._columns = {name: column for column, name in enumerate(study.priors.names)}
        self._few = prior.values[:_DRAWS_COMPARED]
        self._many = prior.values[: None if study.has_gradients else _MOST_DRAWS_SIMULATED]
        self._of_surveys = {name for target in study.targets for name in target.parameters}
        self._moving = self._moving_in(self._few, set(study.priors.names) - self._of_surveys)
        # A pooled prior's own parameters reach the model only through their entries, so are not asked about.
        if unmoved := set(entries_of(study.model.parameters)) - self._of_surveys - self._moving:
            self._moving |= self._moving_in(self._many, unmoved)

    def unused_parameters(self) -> Iterator[Notice]:
        """A warning of each parameter that changes no target and no result."""
        results = self._results(self._few)
        for name, declared in self._study.model.parameters.items():
            entries = list(entries_of({name: declared}))
            if (self._moving | self._of_surveys).intersection(entries):
                continue
            if not any(_differs(self._results(self._with_another(each, self._few)), results) for each in entries):
                yield warning("check.unused_parameter", name=name)

    def jumps(self) -> Iterator[Notice]:
        """A fault for each parameter that moves the targets when it changes much, and not when it changes a little."""
        for name in (prior.name for prior in self._study.priors.free if prior.name in self._moving):
            changed = self._with_another(name, self._few)
            ends = np.concatenate([self._few, changed])
            nudge = _NUDGE * (changed - self._few)
            is_flat = not _differs(self._predict(ends + np.concatenate([nudge, -nudge])), self._predict(ends))
            if is_flat and self._only_jumps(name):
                yield fault("check.moves_in_jumps", name=name)

    def _only_jumps(self, name: str) -> bool:
        """Whether bisection finds a jump wherever the parameter moves the targets. A saturated curve shows a slope."""

        def gap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore"):
                return np.nan_to_num(np.abs(first - second), posinf=0).sum(axis=1, keepdims=True)

        pairs = np.stack([self._many, self._with_another(name, self._many)])
        answers = np.stack([self._predict(each) for each in pairs])
        rows = np.flatnonzero(gap(*answers))[:_PAIRS_BISECTED]
        if not len(rows):
            return False
        pairs = pairs[:, rows]
        answers = answers[:, rows]
        whole = gap(*answers)
        for _ in range(_BISECTIONS):
            middles = pairs.mean(axis=0)
            at_middles = self._predict(middles)
            is_in_second_half = gap(at_middles, answers[1]) > gap(at_middles, answers[0])
            is_replaced = np.stack([is_in_second_half, ~is_in_second_half])
            pairs = np.where(is_replaced, middles, pairs)
            answers = np.where(is_replaced, at_middles, answers)
        return bool((gap(*answers) > _NUDGE * whole).all())

    def _moving_in(self, base: np.ndarray, names: Iterable[str]) -> frozenset[str]:
        """Those of the parameters that move a target in some of these draws."""
        before = self._predict(base)

        def moving(some: list[str]) -> list[str]:
            # Of a long vector, most entries may move nothing, and are cleared together.
            if 1 < len(some) <= _FEW:
                return [name for each in some for name in moving([each])]
            if not some or not _differs(self._predict(self._with_others(some, base), base), before):
                return []
            if len(some) == 1:
                return some
            return moving(some[: len(some) // 2]) + moving(some[len(some) // 2 :])

        return frozenset(moving(sorted(names)))

    def _with_another(self, name: str, base: np.ndarray) -> np.ndarray:
        return self._with_others([name], base)

    def _with_others(self, names: Iterable[str], base: np.ndarray) -> np.ndarray:
        """The draws with each parameter changed: to another draw's value, or if fixed, a little within its support."""
        changed = base.copy()
        for name in names:
            column = self._columns[name]
            prior = self._study.priors[name]
            if prior.is_fixed:
                step = 0.05 * (abs(prior.median) or 1)
                changed[:, column] += step if prior.median + step <= prior.support[1] else -step
            else:
                changed[:, column] = np.roll(base[:, column], 1)
        return changed

    def _predict(self, values: np.ndarray, unchanged: np.ndarray | None = None) -> np.ndarray:
        # A simulator keeps the seeds of the unchanged draws, or else chance would pass for a parameter's effect.
        study = self._study
        if simulation := study.simulation:
            seeds = simulation.seeds(values if unchanged is None else unchanged)
            extra = [simulation.extra_log_likelihood(values, seeds)] if study.has_extra else []
            return np.hstack([simulation(values, seeds=seeds), *extra])
        return np.column_stack([study.predictor(values), study.extra_log_likelihood(values)])

    def _results(self, values: np.ndarray) -> np.ndarray:
        study = self._study
        draws = study.draws(self._few).replace(**dict(zip(study.priors.names, values.T, strict=True)))
        arrays = [np.zeros(0)]
        with np.errstate(all="ignore"):
            for result in study.model.results(draws):
                arrays.append(result.values)
                if isinstance(result, Decision):
                    arrays += [result.cost, result.capacity]
        return np.concatenate([np.ravel(array) for array in arrays if array is not None], dtype=float)


def _differs(first: np.ndarray, second: np.ndarray) -> bool:
    return not np.array_equal(first, second, equal_nan=True)


def _gradient_faults(study: Study, prior: PriorDraws) -> Iterator[Notice]:
    """Hold the gradient against central differences. A kink or a wall can spoil one point, so most must disagree."""
    # These need PyMC, which is slow to import.
    from ..compiling.log_density import LogDensity
    from ..inference.search import starting_points
    from ..likelihood.pymc_model import pymc_model

    density = LogDensity(pymc_model(study))
    points = starting_points(study, prior.normals, prior.predicted)[-_POINTS_DIFFERENCED:]
    # The prior's part, which is minus the point, is taken out of both.
    exact = np.array([density(point)[1] + point for point in points])

    def slopes(axes: np.ndarray | int, weights: np.ndarray | float) -> np.ndarray:
        direction = np.zeros(density.dimension)
        direction[axes] = weights
        rises = [density(point + _NUDGE * direction)[0] - density(point - _NUDGE * direction)[0] for point in points]
        return points @ direction + np.array(rises) / (2 * _NUDGE)

    def is_cleared(axes: np.ndarray) -> bool:
        """Whether the slope along a random mix of these axes is right, to within what one alone is allowed."""
        weights = np.random.default_rng(0).uniform(1, 2, len(axes))
        with np.errstate(invalid="ignore"):
            errors = np.abs(slopes(axes, weights) - exact[:, axes] @ weights)
        return bool((errors < _SLACK * (1 + np.abs(exact[np.isfinite(exact)]).max(initial=0))).mean() > 0.5)

    groups = np.array_split(np.arange(density.dimension), min(density.dimension, _FEW))
    doubted = [axis for axes in groups if len(axes) == 1 or not is_cleared(axes) for axis in axes.tolist()]
    numeric = exact.copy()
    for axis in doubted:
        numeric[:, axis] = slopes(axis, 1)
    slack = _SLACK * (1 + np.nanmax(np.abs(numeric)))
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
