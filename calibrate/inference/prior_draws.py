"""Draws from the prior, and what they show before any fit: targets out of reach, and where the model has no answer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import toposort

from ...core.errors import InputError
from ...core.notices import Notice, fault, note, warning
from ...models import Parameters
from ...models.ode.op import Solve
from ..likelihood.luck import too_random
from ..likelihood.surveys import penalised_log_likelihood
from ..likelihood.windows import bounds_at
from ..runtime.progress import Progress
from ..studies.study import Study
from ..studies.user_model import is_users, users_line
from ..tables.units import model_unit
from .mixture import Mixture
from .posterior import log_prior
from .search import search
from .solver import finer, log_likelihood_as_solved, solve_finely

PRIOR_DRAWS = 2000

_FEWEST_SOLVED = 20
# The chance below which a target is out of reach: the largest published hypercubes would hold no sample that meets it.
_LEVELS_OF_A_TENTH = 6
_DRAWS_IN_A_LEVEL = 300
_DRAWS_ABOUT_OPTIMA = 1000


@dataclass(frozen=True)
class PriorDraws:
    """The draws from the prior that the model could solve.

    `halvings` says, by draw, how often the solver's step had to be halved for it. `unsolved` counts the other draws,
    and `unsolved_where` says where they lie. `unreached` holds, by row, a warning for each target out of reach.
    `too_random` is a warning if the model is a simulator whose runs next to never fit.
    """

    normals: np.ndarray
    values: np.ndarray
    predicted: np.ndarray
    unsolved: int
    unsolved_where: list[Notice]
    unreached: dict[int, Notice]
    halvings: np.ndarray
    too_random: Notice | None = None

    @property
    def warnings(self) -> list[Notice]:
        found = [*filter(None, [self.too_random]), *self.unreached.values()]
        if self.unsolved:
            found.append(
                warning("solver.prior_unsolved", unsolved=self.unsolved, draws=PRIOR_DRAWS, clues=self.unsolved_where)
            )
        return found

    def failures(self, study: Study) -> list[Notice]:
        """A failure for each fitted target that is out of reach."""
        fitted = [notice for row, notice in self.unreached.items() if study.targets[row].is_fitted]
        return [replace(notice, severity="failure") for notice in fitted]

    def fine_enough(self, study: Study) -> Study:
        """The study at a step that solves the likeliest fiftieth of these draws, from which a search sets out."""
        if not self.halvings.any():
            return study
        scores = log_likelihood_as_solved(study, self.values, self.predicted, self.halvings)
        likeliest = np.argsort(-scores, kind="stable")
        return finer(study, int(self.halvings[likeliest[: PRIOR_DRAWS // 50]].max()))


def draw_prior(study: Study, rng: np.random.Generator, progress: Progress | None = None) -> PriorDraws:
    """Run the model on draws from the prior. Raises InputError if next to none of them can be solved."""
    if progress:
        study.announce(PRIOR_DRAWS, progress.say)
    normals = rng.standard_normal((PRIOR_DRAWS, len(study.priors.free)))
    values = study.priors.from_normals(normals)
    predicted, halvings = solve_finely(study, values, study.predictor(values))
    solved = halvings >= 0
    unsolved = int(np.sum(~solved))
    clues = _where_unsolved(study, values, predicted, ~solved) if unsolved else []
    if solved.sum() < _FEWEST_SOLVED:
        raise InputError(fault("solver.prior_unsolvable", unsolved=unsolved, draws=PRIOR_DRAWS, clues=clues))
    drawn = PriorDraws(normals[solved], values[solved], predicted[solved], unsolved, clues, {}, halvings[solved])
    if study.is_random:
        scores = log_likelihood_as_solved(study, drawn.values, drawn.predicted, drawn.halvings)
        drawn = replace(drawn, too_random=too_random(study, drawn.normals[np.argsort(-scores)]))
    return replace(drawn, unreached=_out_of_reach(study, drawn, rng))


# Whether the prior can reach each target


def _out_of_reach(study: Study, prior: PriorDraws, rng: np.random.Generator) -> dict[int, Notice]:
    """By row, a warning for each target that under a millionth of the prior meets."""
    lows, highs = bounds_at(study, prior.values, 0.999)
    unreached = {}
    for row, (target, low, high) in enumerate(zip(study.targets, lows, highs, strict=True)):
        if not low <= high:  # It has no bounds.
            continue
        for direction, bound in ((1, low), (-1, high)):
            goal = direction * bound
            furthest = _push_towards(goal, study, prior, row, direction, rng)
            if furthest < goal:
                unreached[row] = warning(
                    "gate.out_of_reach",
                    target=study.labels[row],
                    bound=bound,
                    is_lower_bound=direction > 0,
                    nearest=direction * furthest,
                    unit=model_unit(target.kind, study.model.time_unit),
                )
    has_a_start = np.isfinite(penalised_log_likelihood(study, prior.values, prior.predicted)).any()
    if not (study.has_gradients and has_a_start and any(study.targets[row].is_fitted for row in unreached)):
        return unreached
    shares = _share_met_about_optima(prior.fine_enough(study), prior, lows, highs, rng)
    return {row: notice for row, notice in unreached.items() if shares[row] < 0.1**_LEVELS_OF_A_TENTH}


def _push_towards(
    goal: float, study: Study, prior: PriorDraws, row: int, direction: int, rng: np.random.Generator
) -> float:
    """How far a target's value, times `direction`, gets towards `goal` before only a millionth of the prior is left.

    This is subset simulation (Au and Beck 2001): keep the furthest tenth, and spread it by moves that leave the prior
    unchanged and never fall back.
    """
    normals = prior.normals
    scores = direction * prior.predicted[:, row]
    step = 0.6
    for _ in range(_LEVELS_OF_A_TENTH):
        if scores.max() >= goal:
            return goal
        best = np.argsort(-scores)[: len(scores) // 10]
        level = scores[best].min()
        parents = np.resize(best, _DRAWS_IN_A_LEVEL)
        normals = normals[parents]
        scores = scores[parents]
        for _ in range(5):
            proposed = np.sqrt(1 - step**2) * normals + step * rng.standard_normal(normals.shape)
            proposed_scores = direction * study.predictor(study.priors.from_normals(proposed))[:, row]
            moved = proposed_scores >= level
            normals[moved] = proposed[moved]
            scores[moved] = proposed_scores[moved]
            step = min(0.95, step * np.exp(moved.mean() - 0.4))
    return float(np.quantile(scores, 0.5))


def _share_met_about_optima(
    study: Study, prior: PriorDraws, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The share of the prior that meets each target near the optima. Subset simulation passes a narrow peak by."""
    about = Mixture([(1, each.normal.widened(4)) for each in search(study, prior, rng).candidates])
    normals = about.draw(rng, _DRAWS_ABOUT_OPTIMA)
    predicted = study.predictor(study.priors.from_normals(normals))
    weights = np.exp(log_prior(normals) - about.log_density(normals))
    return weights @ ((predicted >= low) & (predicted <= high)) / len(normals)


# Where the model has no answer


def _where_unsolved(study: Study, values: np.ndarray, predicted: np.ndarray, failed: np.ndarray) -> list[Notice]:
    """Clues to why some predictions are not finite: the target, the part of the prior, and the line of the model."""
    rows = np.flatnonzero(~np.isfinite(predicted).all(axis=0))
    clues = [
        note("solver.first_unsolved_target", target=study.labels[rows[0]])
        if len(rows)
        else note("likelihood.not_finite")
    ]
    if not failed.all():
        clues.append(_clearest_split(study, values, failed))
    if study.simulation:
        clues += study.simulation.tally.crash_notices()[:1]
    elif is_users(study.settings.model) and (origin := _origin(study, values[np.argmax(failed)])):
        clues.append(origin)
    if any(name.startswith("series/") for name in study.model_files):
        clues.append(note("solver.series_outside_dates"))
    return clues


def _clearest_split(study: Study, values: np.ndarray, failed: np.ndarray) -> Notice:
    """The limit on one parameter that best parts the draws that failed from the rest."""
    free = study.priors.free_of(values)
    order = np.argsort(free, axis=0)
    # The gap between the two groups' distribution functions, as in Kolmogorov and Smirnov's test.
    gaps = np.cumsum(np.where(failed, 1 / failed.sum(), -1 / np.sum(~failed))[order], axis=0)
    row, column = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
    limit = free[order[row, column], column]
    is_below = gaps[row, column] > 0
    beyond = (free[:, column] <= limit) == is_below
    return note(
        "solver.clearest_split",
        parameter=study.priors.free[column].name,
        is_below=is_below,
        limit=limit,
        share_beyond=failed[beyond].mean(),
        share_of_rest=failed[~beyond].mean(),
    )


def _origin(study: Study, values: np.ndarray) -> Notice | None:
    """The first operation that makes a value which is not finite, and hands it on to the prediction."""
    row = pt.tensor(shape=values.shape, dtype="float64")
    variable: Any = study.all_fitted(Parameters(study.priors.names, row))
    made = [x for node in toposort([variable]) for x in node.outputs if getattr(x, "dtype", "").startswith("float")]
    with np.errstate(all="ignore"):
        found: Any = pytensor.function([row], made, mode=Mode("py", "None"), on_unused_input="ignore")(values)
    spoilt = {x for x, value in zip(made, found, strict=True) if not np.isfinite(value).all()}
    line = None
    while True:
        line = next(filter(None, map(users_line, getattr(variable.tag, "trace", []))), line)
        earlier = [x for x in variable.owner.inputs if x in spoilt]
        if not earlier:
            break
        variable = earlier[0]
    if isinstance(variable.owner.op, Solve):
        return note("solver.arises_in_solve")
    return note("solver.arises_in", operation=str(variable.owner.op), line=line) if line else None
