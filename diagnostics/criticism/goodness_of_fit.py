"""Whether the surveys' errors are what the model says that they are: one by one, and taken together.

One by one, a predictive check places each survey among surveys simulated from the model (Gelman, Meng and Stern 1996).

Together, they are judged by their residuals.
At a draw from the posterior, the residuals of a sound model are independent standard normals (Johnson 2007, Bayesian
Analysis 2:719). Part of that scatter is the draws' own. The rest belongs to the residuals' posterior means, which
therefore have the covariance I - H, where H is the residuals' covariance over the draws. In a linear normal model that
is exact, and with flat priors their sum of squares is the usual chi-square, less a degree of freedom a parameter.
Unlike a posterior predictive p-value, this does not drift towards one half.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ..stored.posterior import Posterior, by_draw
from ..stored.summary import median_and_interval, missed_targets

POOR_FIT = 0.05
# The chance of any false alarm among all the patterns tried, and among all the priors.
FALSE_ALARM = 0.01
# Where the model can match a survey whatever it shows, 1 - H is lost in Monte Carlo error. The floor is cautious.
_LEAST_VARIANCE = 0.2
# Draws' mean distance from a limit, in sds: 1 if they are pressed hard on it, and 1.3 if they just peak there.
_PILED = 1.4


def predictive_table(posterior: Posterior) -> pd.DataFrame:
    """Each survey beside surveys simulated from the model, before fitting and after.

    Returns:
        A row for each target that has a likelihood, with its name as `target` and the survey's `estimate`. The
        simulated surveys give `prior_median`, `prior_low`, `prior_high` and `prior_tail_probability`, and the same for
        `posterior`. The posterior check uses each survey twice, so it is lenient.
    """
    observed = posterior.array("observed_data", "estimate")
    table = pd.DataFrame({"target": observed["target"].values, "estimate": observed.values})
    for stage in ("prior", "posterior"):
        simulated = posterior.array(f"{stage}_predictive", "estimate")
        table[[f"{stage}_{end}" for end in ("median", "low", "high")]] = median_and_interval(simulated.values).T
        table[f"{stage}_tail_probability"] = tail_probability(by_draw(simulated), observed.values)
    return table


def tail_probability(simulated: np.ndarray, observed: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """For draws by target: the chance of a survey as far out as the real one, in either direction.

    Below 0.05, the survey lies outside the 95% predictive interval. Ties, which counts have, weigh half.
    """
    tied = np.isclose(simulated, observed, rtol=1e-9, atol=0)
    below = np.average(np.where(tied, 0.5, simulated < observed), axis=0, weights=weights)
    return np.clip(2 * np.minimum(below, 1 - below), 0, 1)


@dataclass(frozen=True)
class Residuals:
    """The surveys' distances from the model, in standard errors: above 0 where the survey is higher.

    `draws` are by draw and target, and `covariance` is that of `means`.
    """

    draws: np.ndarray
    means: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray) -> Self:
        means = draws.mean(axis=0)
        absorbed, directions = np.linalg.eigh((draws - means).T @ (draws - means) / len(draws))
        # Only a heavy tail, such as a few draws in a distant mode, takes H past 1. The mean that it gives is no misfit.
        shrinkage = np.sqrt(np.maximum((absorbed - 1) / _LEAST_VARIANCE, 1))
        means = directions @ (directions.T @ means / shrinkage)
        covariance = (directions * np.maximum(1 - absorbed, _LEAST_VARIANCE)) @ directions.T
        return cls(draws, means, covariance)

    @property
    def chi_square(self) -> float:
        return float(self.means @ self.means)

    @property
    def degrees_of_freedom(self) -> float:
        return float(np.trace(self.covariance))

    @property
    def p_value(self) -> float:
        """The chance of so large a chi-square, by Satterthwaite's approximation to a weighted sum of squares."""
        scale = np.sum(self.covariance**2) / self.degrees_of_freedom
        return float(special.chdtrc(self.degrees_of_freedom / scale, self.chi_square / scale))

    @property
    def scores(self) -> np.ndarray:
        """Each target's z-score, against the priors and all the other targets."""
        return self.means / np.sqrt(np.diag(self.covariance))

    def score_along(self, contrast: np.ndarray, rows: np.ndarray) -> float:
        """The z-score of a weighted sum of these rows' residuals."""
        return float(contrast @ self.means[rows] / np.sqrt(contrast @ self.covariance[np.ix_(rows, rows)] @ contrast))


def patterns(residuals: Residuals, targets: pd.DataFrame) -> list[dict[str, Any]]:
    """The measures and groups whose residuals lie on one side, or run with time: the clearest first.

    Each p-value is multiplied by the number of patterns tried. Surveys that merely scatter too widely show none, since
    a pattern is held against the scatter about it, or about the typical pattern if that is wider.
    """
    tried = []
    scores = []
    scatters = []
    for pattern, rows, basis in _contrasts(targets):
        left, freedom = _left_by(basis, residuals.means[rows])
        scores.append(residuals.score_along(basis[-1], rows))
        scatters.append(left @ left / max(freedom, 1))
        tried.append(pattern | {"sign": int(np.sign(scores[-1])), "targets": len(rows)})
    if not tried:
        return []
    typical = max(1, float(np.median(scatters)))
    p_values = len(tried) * _two_sided(scores / np.sqrt(np.maximum(scatters, typical)))
    return [tried[at] | {"p_value": float(p_values[at])} for at in np.argsort(p_values) if p_values[at] < FALSE_ALARM]


def _contrasts(targets: pd.DataFrame) -> Iterator[tuple[dict[str, str], np.ndarray, list[np.ndarray]]]:
    """Each pattern to look for: what it is, its rows, and a basis for them that ends with its contrast."""
    times = (targets["start"].to_numpy(dtype=float) + targets["end"].to_numpy(dtype=float)) / 2
    series = targets.groupby(["measure", "group"]).ngroup().to_numpy()
    seen = set()
    for keys in (["measure", "group"], ["measure"], ["group"]):
        for rows in map(np.asarray, targets.groupby(keys).indices.values()):
            if len(rows) < 2 or tuple(rows) in seen:
                continue
            seen.add(tuple(rows))
            whose = {"measure": "", "group": ""} | {key: targets[key].iloc[rows[0]] for key in keys}
            dated = rows[np.isfinite(times[rows])]
            if len(rows) < len(targets):
                drift = [times[rows] - times[rows].mean()] if len(dated) == len(rows) > 3 else []
                yield whose | {"shape": "level"}, rows, [*drift, np.ones(len(rows))]
            if "measure" in keys:
                for shape, basis in _contrasts_in_time(times[dated], series[dated]):
                    yield whose | {"shape": shape}, dated, basis


def _contrasts_in_time(times: np.ndarray, series: np.ndarray) -> Iterator[tuple[str, list[np.ndarray]]]:
    """A trend and, given five dates, a bend. Each series has a level of its own."""
    dates = len(set(times))
    if dates < 2 or len(times) < 3:
        return
    standardised = (times - times.mean()) / times.std()
    basis = [1.0 * (series == each) for each in np.unique(series)]
    powers = {"trend": 1, "bend": 2} if dates >= 5 else {"trend": 1}
    for shape, power in powers.items():
        contrast, _ = _left_by(basis, standardised**power)
        if np.abs(contrast).max() > 1e-6:
            basis = [*basis, contrast]
            yield shape, basis


def prior_conflicts(
    residuals: Residuals, labels: Sequence[str], normals: np.ndarray, names: Sequence[str], is_flat: Sequence[bool]
) -> list[dict[str, Any]]:
    """The priors that the surveys contradict, with those surveys: the clearest first.

    `normals` are the standard normals behind the priors, by draw. They are residuals too, each of its own prior. One is
    named if it is extreme among all the priors, or if it is far out and holds the model back from a survey that is
    extreme among all the surveys. Every value of a flat prior is as good as another, so it is judged only where the
    draws pile up at a limit, by the residuals that going further would mend.
    """
    is_extreme = _two_sided(residuals.scores) * len(labels) < POOR_FIT / 2
    spreads = np.maximum(residuals.draws.std(axis=0), 1e-12)
    found = []
    for name, draws, flat in zip(names, normals.T, is_flat, strict=True):
        side = np.sign(draws.mean())
        p_value = _two_sided(draws.mean() / np.sqrt(max(1 - draws.var(), _LEAST_VARIANCE)))
        if p_value >= POOR_FIT or not draws.std():
            continue
        # How far each survey's residual falls as the parameter goes further out.
        falls = -side * (draws - draws.mean()) @ residuals.draws / (len(draws) * draws.std())
        if flat:
            room = special.ndtr(-side * draws)
            if room.mean() > _PILED * room.std() or not falls.any():
                continue
            p_value = _two_sided(max(residuals.score_along(falls, np.arange(len(labels))), 0))
        pulls = falls / spreads * residuals.scores
        pulling = [row for row in np.argsort(-pulls).tolist() if pulls[row] > max(pulls.max() / 2, 0)]
        holds_back = any(is_extreme[row] and abs(falls[row]) > 0.1 * spreads[row] for row in pulling)
        if (holds_back and p_value < POOR_FIT) or p_value * len(names) < FALSE_ALARM:
            conflict = {"parameter": name, "side": "high" if side > 0 else "low", "p_value": float(p_value)}
            found.append(conflict | {"targets": [labels[row] for row in pulling]})
    return sorted(found, key=lambda conflict: conflict["p_value"])


def _two_sided(score: Any) -> Any:
    return 2 * special.ndtr(-np.abs(score))


def _left_by(basis: Sequence[np.ndarray], figures: np.ndarray) -> tuple[np.ndarray, int]:
    """What a regression on `basis` leaves, and its degrees of freedom."""
    matrix = np.column_stack(basis)
    coefficients, _, rank, _ = np.linalg.lstsq(matrix, figures)
    return figures - matrix @ coefficients, len(figures) - int(rank)


def misses_beyond_chance(targets: pd.DataFrame) -> pd.DataFrame:
    """The targets whose interval the posterior median misses, unless chance explains that.

    A sound model misses one 95% interval in twenty. So all the misses count if they are too many for that, and
    otherwise only one that is too far out for the furthest of so many surveys. Chance never explains a missed window.
    """
    missed = missed_targets(targets)
    fitted = np.count_nonzero(targets["weight"])
    if missed.empty or special.bdtrc(len(missed) - 1, fitted, POOR_FIT) <= POOR_FIT * (1 + 1e-9):
        return missed
    centre = missed["estimate"].fillna((missed["low"] + missed["high"]) / 2)
    end = missed["high"].where(missed["fit_median"] > missed["high"], missed["low"])
    standard_errors = special.ndtri(0.975) * (missed["fit_median"] - centre).abs() / (end - centre).abs()
    is_explained = (2 * special.ndtr(-standard_errors) * fitted >= POOR_FIT) & (missed["likelihood"] != "window")
    return missed.loc[~is_explained]
