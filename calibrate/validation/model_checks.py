"""A new model's usual faults, found by running it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.words import listed
from ...models import Decision
from ...models.vectors import entries_of
from ..compiling.log_density import LogDensity
from ..inference.nuts.starts_and_cuts import starting_points
from ..inference.prior_draws import PriorDraws
from ..likelihood.pymc_model import pymc_model
from ..runs.rehearsal import faults_in_saving
from ..studies.study import Study

_DRAWS, _POINTS = 16, 5
_NUDGE = 1e-5


@dataclass(frozen=True)
class Findings:
    faults: list[str]
    warnings: list[str]


def examine_model(study: Study, prior: PriorDraws) -> Findings:
    base, others = prior.values[:_DRAWS], np.roll(prior.values, 1, axis=0)[:_DRAWS]
    undrawn = faults_in_saving(study, prior)
    moved = {name: _with_another(study, name, base, others) for name in study.priors.names}
    of_surveys = {name for target in study.targets for name in target.parameters}
    predicted, results = _predicted(study, base, base), _results(study, base, base)
    idle = [name for name in moved if name not in of_surveys and _same(_predicted(study, base, moved[name]), predicted)]
    # A pooled prior's own parameters reach the model only through their entries, so are not asked about.
    warnings = undrawn + [
        f"{name} is unused: it changes no target and no result. Use it, or remove it from the model and the table."
        for name, declared in study.model.parameters.items()
        if set(entries := entries_of({name: declared})) <= set(idle)
        and all(_same(_results(study, base, moved[entry]), results) for entry in entries)
    ]
    if study.simulation:
        return Findings([], warnings)
    faults = list(_gradient_faults(study, prior))
    for name in (each.name for each in study.priors.free if each.name not in {*idle, *of_surveys}):
        ends, nudge = np.concatenate([base, moved[name]]), _NUDGE * (moved[name] - base)
        if _same(study.predictor(ends + np.concatenate([nudge, -nudge])), study.predictor(ends)):
            faults.append(
                f"The gradient for {name} is zero, though it changes the targets: they move in jumps. Look for "
                "rounding, a cast to an integer or a comparison, and use a smooth function such as pt.sigmoid."
            )
    return Findings(faults, warnings)


def _with_another(study: Study, name: str, base: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The draws with one parameter changed: to another draw's value, or if it is fixed, a little within its support."""
    column, prior, changed = study.priors.names.index(name), study.priors[name], base.copy()
    if prior.is_fixed:
        step = 0.05 * (abs(prior.median) or 1)
        changed[:, column] += step if prior.median + step <= prior.support[1] else -step
    else:
        changed[:, column] = others[:, column]
    return changed


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def _predicted(study: Study, base: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A simulator keeps the seeds of the `base` draws, or else chance would pass for a parameter's effect."""
    simulation = study.simulation
    return simulation(values, seeds=simulation.seeds(base)) if simulation else study.predictor(values)


def _results(study: Study, base: np.ndarray, values: np.ndarray) -> np.ndarray:
    draws = study.draws(base).replace(**dict(zip(study.priors.names, values.T, strict=True)))
    arrays = [np.zeros(0)]
    with np.errstate(all="ignore"):
        for result in study.model.results(draws):
            arrays += [result.values, *((result.cost, result.capacity) if isinstance(result, Decision) else ())]
    return np.concatenate([np.ravel(array) for array in arrays if array is not None], dtype=float)


def _gradient_faults(study: Study, prior: PriorDraws) -> Iterator[str]:
    """Against central differences. A kink or a wall can spoil one point, so most points must disagree."""
    density = LogDensity(pymc_model(study))
    points = starting_points(study, prior.normals, prior.predicted)[-_POINTS:]
    steps = _NUDGE * np.eye(density.dimension)
    # The prior's part, which is minus the point, is taken out of both.
    exact = np.array([density(point)[1] + point for point in points])
    numeric = points + [[density(x + step)[0] - density(x - step)[0] for step in steps] for x in points] / (
        2 * steps[0, 0]
    )
    wrong = np.isfinite(numeric) & ~np.isclose(exact, numeric, rtol=1e-3, atol=1e-5 * (1 + np.nanmax(np.abs(numeric))))
    usually = wrong.mean(axis=0) > 0.5
    undefined, zero = ~np.isfinite(exact).all(axis=0), (np.abs(exact) < 1e-12).all(axis=0)
    for failing, what in (
        (
            undefined,
            "is not a number, though the model's values are. Look for a root or a log of 0, or a division by 0, even "
            "in the branch of pt.where that is not taken",
        ),
        (zero & ~undefined, "is zero, though finite differences are not. Look for an operation that stops gradients"),
        (~zero & ~undefined, "is wrong: it disagrees with finite differences. Check any operation of your own"),
    ):
        if names := [each.name for each, fails in zip(study.priors.free, usually & failing, strict=True) if fails]:
            yield f"The gradient for {listed(names, 6)} {what}."
