"""Leaves out a study's later targets, and forecasts them from a fit to the rest."""

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite

import numpy as np

from ...core.errors import InputError
from ...models import Model
from ..likelihood.surveys import surveys_of
from ..runtime.errors import suggest
from ..studies.loading import load_study
from ..studies.parameter_table import as_name
from ..studies.study import Study
from ..studies.target import Target

# Surveys simulated for each target, so that a forecast's ends are steady however few draws there are.
_SIMULATIONS = 8000


def time_from(given: float | str, model: Model) -> float:
    if model.period is None:
        raise InputError("the model has no time, so it has nothing to forecast. `prepcal validate` tests any study.")
    try:
        time = float(given)
    except ValueError:
        try:
            time = model.time_of(str(given))
        except ValueError as error:
            raise InputError(f"--from is '{given}'. Give a time such as 2017, or a date. ({error})") from None
    if not isfinite(time):
        raise InputError(f"--from is '{given}'. Give a time such as 2017, or a date.")
    return time


def without_later(study: Study, time: float, keep: Sequence[str]) -> tuple[Study, list[int]]:
    """The study with weight 0 for what was not known by that time, and the rows of those targets."""
    measures = {as_name(name): name for name in study.model.measures}
    if unknown := [name for name in keep if as_name(name) not in measures]:
        raise InputError(f"--keep names '{unknown[0]}', which is no measure. {suggest(unknown[0], measures.values())}")
    kept = {measures[as_name(name)] for name in keep}

    def is_later(target: Target) -> bool:
        start, end = target.query.start, target.query.end
        is_dated = target.is_fitted and start is not None and end is not None
        return is_dated and target.query.measure not in kept and ((start or 0) >= time or (end or 0) > time)

    rows = [row for row, target in enumerate(study.targets) if is_later(target)]
    dates = sorted({t.query.end or 0 for t in study.targets if t.is_fitted and t.query.measure not in kept})
    span = f" The targets{' that are not kept' * bool(kept)} run from {dates[0]:g} to {dates[-1]:g}." if dates else ""
    if not any(study.targets[row].estimate is not None for row in rows):
        raise InputError(f"there is no target to forecast from {time:g} on.{span} Give an earlier --from.")
    if len(rows) == sum(target.is_fitted for target in study.targets):
        raise InputError(f"no target is left to fit before {time:g}.{span} Give a later --from.")

    def hidden(targets: Sequence[Target]) -> list[Target]:
        return [replace(target, weight=0.0) if is_later(target) else target for target in targets]

    earlier = load_study(replace(study, targets=hidden(study.targets), surveyed=hidden(study.surveyed)))
    assert [target.query for target in earlier.targets] == [target.query for target in study.targets]
    return earlier, rows


def forecasts(
    study: Study, rows: Sequence[int], values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of what these surveys will report: by the model, and if the last survey of each group still holds.

    `values` and `predicted` have a row for each draw. A plain forecast with no earlier survey is NaN.
    """
    again = np.resize(rng.permutation(len(values)), max(len(values), _SIMULATIONS))
    values, predicted = values[again], predicted[again]

    def surveyed(truth: np.ndarray, chosen: Sequence[int]) -> np.ndarray:
        found = np.full_like(truth, np.nan)
        for surveys in surveys_of(study, chosen):
            found[:, surveys.rows] = surveys.as_estimates(surveys.simulate(values, truth, rng))
        return found

    latest = {row: earlier for row in rows if (earlier := _latest_before(study, row))}
    reported = np.array([target.estimate or 0.0 for target in study.targets]) * np.ones_like(predicted)
    # A survey's error about its own estimate stands for what is not known of the truth behind it.
    then, still = surveyed(reported, sorted({row for each in latest.values() for row in each})), reported.copy()
    for row, earlier in latest.items():
        one = rng.choice(earlier, len(then))
        target = study.targets[row]
        lengths = np.array([_exposure(study, target) / _exposure(study, each) for each in study.targets])
        floor, ceiling = -np.inf if target.may_be_negative else 0, 1 if target.kind == "proportion" else np.inf
        still[:, row] = np.clip(then[np.arange(len(then)), one] * lengths[one], floor, ceiling)
    return surveyed(predicted, rows)[:, rows], surveyed(still, list(latest))[:, rows]


def _latest_before(study: Study, row: int) -> list[int]:
    query = study.targets[row].query
    ends = {
        at: target.query.end or 0
        for at, target in enumerate(study.targets)
        if target.is_fitted
        and target.estimate is not None
        and (target.query.measure, target.query.group) == (query.measure, query.group)
    }
    return [at for at, end in ends.items() if end == max(ends.values())]


def _exposure(study: Study, target: Target) -> float:
    """A number of events grows with the span over which they were counted."""
    length = (target.query.end or 0) - (target.query.start or 0)
    return length if length and study.model.measures[target.query.measure].is_events else 1.0
