"""Whether the solver's step is fine enough: for the targets, for every draw that matters, and for the outcomes.

A step is tested by halving it, and comparing the change with the width of what changed. A draw that a step cannot
solve gets a finer one: it was not rejected by the data, so it may hold mass.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...core.notices import Notice, failure
from ...models.ode.equations import TooManySteps
from ..likelihood.surveys import penalised_log_likelihood
from ..likelihood.windows import bounds_at
from ..studies.study import Study
from .mixture import Normal
from .posterior import LogPosterior, log_prior
from .sample import MethodResult, spread_over

type Nodes = Mapping[str, xr.Dataset]
type ResultsOf = Callable[[Study, np.ndarray], Nodes]
type _Arrays = Iterator[tuple[str, np.ndarray]]

# Of a target's or an outcome's width: about a tenth of a survey's standard error.
TOLERANCE = 0.025

OUTCOME_CHECKS = ("solver_step_outcomes", "solver_error_outcomes")
"""The keys of `run.json` that `check_outcomes` gives."""

OUTCOMES_INACCURATE = "solver.outcomes_inaccurate"
"""The code of the only failure that concerns a run's outcomes, and not its draws."""

# Each costs a compilation, so some numbers of halvings are passed over.
_LADDER = (1, 3, 5, 7)
_MOST_HALVINGS = 7

_DRAWS_FOR_TARGETS = 200
_DRAWS_FOR_OUTCOMES = 24
_UNDEFINED_CHECKED = 4
_TRIALS = 2000
# Of the moves that the posterior's draws would accept. About a hundredth of its mass then lies beyond.
_SHARE_THAT_MATTERS = 0.002


@dataclass(frozen=True)
class SolverCheck:
    """The verdict on a step. `study` has the one to try next, after so many `halvings`. `details` go in `run.json`."""

    study: Study
    halvings: int
    failures: list[Notice]
    details: dict[str, float]

    @property
    def is_beyond_mending(self) -> bool:
        return bool(self.failures) and not self.halvings


def check_solver(study: Study, result: MethodResult, rng: np.random.Generator) -> SolverCheck:
    """Whether the step is accurate enough for the targets at these draws, and solves all that lies near them."""
    step = study.model.step
    share, halvings = _unsolved_near(study, result.normals, rng)
    failures = []
    if share > _SHARE_THAT_MATTERS:
        if halvings:
            failures.append(failure("solver.step_cannot_solve", step=step, share=share))
        else:
            failures.append(failure("solver.no_finite_answer", share=share))
    if step is None:
        return SolverCheck(study, 0, failures, {})

    error = _error_in_targets(study, result.chains.values)
    if error > TOLERANCE:
        failures.append(failure("solver.inaccurate", step=step, error=error if np.isfinite(error) else None))
        halvings = max(halvings, 1)
    if not failures and result.details.get("unsolved") and result.verdict.divergences:
        halvings = 1  # NUTS has gone further than those moves, and has failed its gate for it.
    return SolverCheck(finer(study, halvings), halvings, failures, {"solver_step": step, "solver_error": error})


def finer(study: Study, halvings: int) -> Study:
    """The study with its step halved so many times."""
    return finer(study.refined, halvings - 1) if halvings else study


def solve_finely(study: Study, values: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The predictions, with finer steps' in place of those that failed; and each row's halvings, or -1 if none did."""
    predicted = predicted.copy()
    halvings = np.where(study.is_solved(values, predicted), 0, -1)
    if study.model.step is None:
        return predicted, halvings
    for rung in _LADDER:
        rows = np.flatnonzero(halvings < 0)
        if not len(rows):
            break
        with suppress(TooManySteps):
            predicted[rows] = finer(study, rung).predictor(values[rows])
            halvings[rows[finer(study, rung).is_solved(values[rows], predicted[rows])]] = rung
    return predicted, halvings


def impossible_at_any_step(study: Study, values: np.ndarray, predicted: np.ndarray) -> list[Notice]:
    """As `Study.impossible`, but for what the model itself gives. A long step can overshoot to a negative number."""
    if study.model.step is None or not study.impossible(predicted):
        return study.impossible(predicted)
    predicted = predicted.copy()
    rows = np.arange(len(values))
    for rung in _LADDER:
        rows = np.array([row for row in rows if np.isnan(predicted[row]).any() or study.impossible(predicted[[row]])])
        if not len(rows):
            break
        with suppress(TooManySteps):
            predicted[rows] = finer(study, rung).predictor(values[rows])
    return study.impossible(predicted)


def log_likelihood_as_solved(
    study: Study, values: np.ndarray, predicted: np.ndarray, halvings: np.ndarray
) -> np.ndarray:
    """The log likelihood of what `solve_finely` gave, with the model's own terms at the step that solved each row."""
    log_likelihood = np.full(len(values), -np.inf)
    for rung in np.unique(halvings[halvings >= 0]):
        rows = halvings == rung
        log_likelihood[rows] = penalised_log_likelihood(finer(study, rung), values[rows], predicted[rows])
    return log_likelihood


def _error_in_targets(study: Study, values: np.ndarray) -> float:
    """The largest change in a target's value, over its width, when some of these draws are solved at half the step.

    The model's own terms count too. A log likelihood whose change has some sd moves a mean by at most as many of its
    own sds, and four of those make a width.
    """
    if not values.size:
        return 0.0
    flat = values.reshape(-1, values.shape[-1])
    checked = flat[spread_over(len(flat), _DRAWS_FOR_TARGETS)]
    low, high = bounds_at(study, flat)
    change = np.abs(study.refined.predictor(checked) - study.predictor(checked)) / (high - low)
    with np.errstate(invalid="ignore"):
        of_extra = np.std(study.refined.extra_log_likelihood(checked) - study.extra_log_likelihood(checked)) / 4
    # A lone draw on a false optimum would spoil a mean. It lies at the end of some parameter's range, and is far out.
    extremes = flat[np.union1d(flat.argmin(axis=0), flat.argmax(axis=0))]
    gross = (np.abs(study.refined.predictor(extremes) - study.predictor(extremes)) / (high - low))[:, high > low]
    errors = np.r_[change[:, high > low].ravel(), of_extra, gross[gross > 1]]
    return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())


# Draws that cannot be solved


def _unsolved_near(study: Study, normals: np.ndarray, rng: np.random.Generator) -> tuple[float, int]:
    """The share of likely moves from the draws that cannot be solved, and the halvings that solve those that matter.

    The draws are offered Metropolis moves, to see how many would be accepted if they could be solved. The halvings are
    0 if none would do.
    """
    flat = normals.reshape(-1, normals.shape[-1])
    posterior = LogPosterior(study)
    # A simulator's runs are dear and are all counted, so one that has never failed is not put to more.
    is_proven = study.simulation and study.simulation.tally.runs > _TRIALS and not study.simulation.tally.failed
    if len(flat) < 10 or is_proven:
        return 0.0, 0

    # Half the moves redraw one parameter from its prior, and half step about the normal that fits the draws.
    origins = flat[rng.integers(len(flat), size=_TRIALS)]
    normal = Normal.fitted_to(flat)
    is_step = np.arange(_TRIALS) % 2 == 1
    noise = rng.standard_normal(origins.shape)
    is_redrawn = np.eye(posterior.dimension)[rng.integers(posterior.dimension, size=_TRIALS)]
    stepped = normal.colour(0.8 * normal.whiten(origins) + 0.6 * noise)
    moves = np.where(is_step[:, None], stepped, np.where(is_redrawn, noise, origins))
    values = study.priors.from_normals(moves)
    predicted = study.predictor(values)
    if study.is_solved(values, predicted).all():
        return 0.0, 0

    predicted, halvings = solve_finely(study, values, predicted)
    log_likelihood = log_likelihood_as_solved(study, values, predicted, halvings)
    lost = halvings < 0
    if lost.any():
        log_likelihood[lost] = _log_likelihood_at_edge(posterior, origins[lost], moves[lost])
    hastings = log_prior(moves) - normal.log_density(moves) - log_prior(origins) + normal.log_density(origins)
    with np.errstate(invalid="ignore"):
        log_odds = log_likelihood - posterior.log_likelihood(origins) + is_step * hastings
        accepted = np.nan_to_num(np.exp(np.minimum(log_odds, 0)))

    def share(chosen: np.ndarray) -> float:
        # The floor keeps one lucky move from speaking for all where few are accepted.
        return max(accepted[kind & chosen].sum() / max(accepted[kind].sum(), 50) for kind in (is_step, ~is_step))

    if share(lost) > _SHARE_THAT_MATTERS:
        return share(halvings != 0), 0
    enough = next(rung for rung in (0, *_LADDER) if share(halvings > rung) <= _SHARE_THAT_MATTERS)
    return share(halvings > 0), enough


def _log_likelihood_at_edge(posterior: LogPosterior, solved: np.ndarray, unsolved: np.ndarray) -> np.ndarray:
    """The log likelihood at the last point on the way that can be solved, which is all that is known of it."""
    for _ in range(8):
        middle = (solved + unsolved) / 2
        is_solved = posterior.evaluate(middle).solved[:, None]
        solved = np.where(is_solved, middle, solved)
        unsolved = np.where(is_solved, unsolved, middle)
    return posterior.log_likelihood(solved)


# The outcomes


def check_outcomes(
    study: Study, sample: MethodResult, results_of: ResultsOf, has_served: bool = False
) -> tuple[Nodes, MethodResult]:
    """The model's results at a step that is fine enough for them, and the sample with that check's verdict.

    A scenario can be stiffer than what was fitted. `results_of` works the results out from values by chain and draw.
    A step that `has_served` for like results is likely to again, so all draws go through it before it is checked.
    """
    values = sample.chains.values
    if study.model.step is None or not values.size:
        return results_of(study, values), sample

    def results_at(halvings: int, values: np.ndarray) -> Nodes:
        return results_of(finer(study, halvings), values)

    flat = values.reshape(1, -1, values.shape[-1])
    # The check lets two draws pass, so a run with very few has them repeated.
    rows = np.resize(spread_over(flat.shape[1], _DRAWS_FOR_OUTCOMES), _DRAWS_FOR_OUTCOMES)
    checked = flat[:, rows]
    first = results_at(0, values) if has_served else None
    if first is not None and not _undefined_draws(first).size:
        coarse = ((name, array[rows]) for name, array in _arrays(first))
        error, _ = _worst_error(coarse, _arrays(results_at(1, checked)))
        if error <= TOLERANCE:
            return first, sample.with_details(solver_step_outcomes=study.model.step, solver_error_outcomes=error)

    halvings = 0
    while True:
        halvings, error, worst = _halve_until_accurate(results_at, checked, halvings)
        nodes = results_at(halvings, values) if first is None or halvings else first
        if error > TOLERANCE:
            break
        # Too few to have been among those checked, some draws may still be unsolved, and would pass for undefined.
        undefined = flat[:, _undefined_draws(nodes)[:_UNDEFINED_CHECKED]]
        unsolved = _solved_only_by_finest(results_at, undefined, halvings)
        if not unsolved:
            break
        if halvings == _MOST_HALVINGS:
            error = np.inf
            worst = unsolved
            break
        checked = np.concatenate([checked, undefined], axis=1)
        halvings += 1

    step = study.model.step / 2**halvings
    sample = sample.with_details(solver_step_outcomes=step, solver_error_outcomes=error)
    if error <= TOLERANCE:
        return nodes, sample
    shown = error if np.isfinite(error) else None
    return nodes, sample.failing(failure("solver.outcomes_inaccurate", step=step, result=worst, error=shown))


def _halve_until_accurate(
    results_at: Callable[[int, np.ndarray], Nodes], values: np.ndarray, halvings: int
) -> tuple[int, float, str]:
    """The fewest halvings, from that many on, that one more would not better; the error then; and the worst result."""
    coarse = results_at(halvings, values)
    error = np.inf
    worst = ""
    with suppress(TooManySteps):
        while True:
            fine = results_at(halvings + 1, values)
            error, worst = _worst_error(_arrays(coarse), _arrays(fine))
            if error <= TOLERANCE or halvings == _MOST_HALVINGS:
                break
            coarse = fine
            halvings += 1
    return halvings, error, worst


def _solved_only_by_finest(results_at: Callable[[int, np.ndarray], Nodes], values: np.ndarray, halvings: int) -> str:
    """The name of a result, if any, that most of these draws lack at this step and have at the finest."""
    if not values.size:
        return ""
    values = np.resize(values, (1, _UNDEFINED_CHECKED, values.shape[-1]))
    for finest in range(_MOST_HALVINGS + 1, halvings, -1):
        with suppress(TooManySteps):
            fine = _arrays(results_at(finest, values))
            coarse = _arrays(results_at(halvings, values))
            for (name, before), (_, after) in zip(coarse, fine, strict=True):
                gained = np.isnan(before) & ~np.isnan(after)
                if gained.any(axis=1).mean() > 0.5:
                    return name
            return ""
    return ""


def _worst_error(coarse: _Arrays, fine: _Arrays) -> tuple[float, str]:
    pairs = zip(coarse, fine, strict=True)
    return max(((_error_in_result(one, other), name) for (name, one), (_, other) in pairs), default=(0.0, ""))


def _error_in_result(coarse: np.ndarray, fine: np.ndarray) -> float:
    """The worst cell's change over its width. A threshold or a date can flip in any one draw, so two are let pass."""
    is_solved = np.isfinite(fine)
    if (is_solved != np.isfinite(coarse)).any(axis=1).sum() > 2:
        return np.inf
    change = np.where(is_solved & np.isfinite(coarse), np.abs(np.nan_to_num(coarse) - np.nan_to_num(fine)), 0)
    known = np.ma.masked_invalid(fine)
    # A cell that hardly varies is held to a thousandth of its size, and one that is next to nothing, to the others'.
    widths = np.maximum(known.ptp(axis=0).filled(0), 0.04 * np.ma.abs(known).mean(axis=0).filled(0))
    widths = np.maximum(widths, 1e-3 * np.median(widths) + 1e-9)
    third_largest = np.sort(change, axis=0)[-3]
    return float((third_largest / widths).max())


def _undefined_draws(nodes: Nodes) -> np.ndarray:
    """The positions of the draws that have undefined cells, the one with the most first."""
    counts = np.atleast_1d(sum(np.isnan(array).sum(axis=1) for _, array in _arrays(nodes)))
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]


def _arrays(nodes: Nodes) -> _Arrays:
    """The name of each result that has draws, and its values by draw and cell."""
    for path, node in nodes.items():
        for array in node.data_vars.values():
            if "draw" in array.dims and array.size:
                yield path.partition("/")[2], array.values.reshape(array.shape[0] * array.shape[1], -1).astype(float)
