"""What it would be worth to know one quantity exactly: for an outcome's uncertainty, and for a decision.

Both follow from regressing on that quantity over the draws (Strong, Oakley and Brennan 2014, Medical Decision Making
34:311). `sample_information` values a survey, which has an error.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..criticism.learning import ranks
from ..criticism.sensitivity import HEADLINE_COLUMNS, headline_columns, winsorise
from ..stored.posterior import FEWEST_DRAWS, Posterior, by_draw
from .advice import Decision
from .choice import Stake


def driver_table(posterior: Posterior) -> pd.DataFrame:
    """Which parameters drive each headline's uncertainty.

    Returns:
        A row for each headline that varies and each free `parameter`, with `HEADLINE_COLUMNS` and these.

        - `share_of_variance`: the first-order Sobol index, which is the share of the headline's variance that knowing
          the parameter would remove. Parameters are correlated in a posterior, so shares need not add up to 1.
        - `noise`: what an unrelated parameter's share rarely passes.
    """
    headlines = [headline for headline in posterior.headlines if headline.varies]
    rows = []
    if headlines:
        shares = variance_shares(posterior.values, np.stack([winsorise(each) for each in headlines], axis=1))
        for position, headline in enumerate(headlines):
            noise = share_by_noise(posterior.effective * (1 - headline.undefined))
            names = headline_columns(headlines, position).values()
            rows += [
                (*names, name, share, noise) for name, share in zip(posterior.names, shares[:, position], strict=True)
            ]
    return pd.DataFrame(rows, columns=pd.Index([*HEADLINE_COLUMNS, "parameter", "share_of_variance", "noise"]))


def variance_shares(parameters: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """First-order Sobol indices by parameter and outcome. Each outcome uses the draws in which it is defined."""
    shares = np.full((parameters.shape[1], outcomes.shape[1]), np.nan)
    for rows, columns in columns_defined_alike(np.isfinite(outcomes)):
        shares[:, columns] = Smoother(parameters[rows]).explained(outcomes[rows][:, columns])
    return shares


def columns_defined_alike(defined: np.ndarray) -> Iterator[tuple[np.ndarray, list[int]]]:
    """Sets of columns that are defined in the same draws, and in enough: a mask of those draws, and the columns."""
    alike = defaultdict(list)
    for column in range(defined.shape[1]):
        alike[defined[:, column].tobytes()].append(column)
    for columns in alike.values():
        rows = defined[:, columns[0]]
        if rows.sum() >= FEWEST_DRAWS:
            yield rows, columns


def share_by_noise(effective: float) -> float:
    """What an unrelated parameter's share rarely passes: the 99.9% point of chi-squared on the spline's 7 terms."""
    return 24.3 / effective


def acceptability_table(decision: Decision, willingness_to_pay: float | None = None) -> pd.DataFrame:
    """How sure the choice is, across the prices at which it may turn, and at the one given.

    Returns:
        A row for each `willingness_to_pay`, with the `value_of_perfect_information` there. Each option has
        `percent_best_<option>`, the chance that the best choice funds it, and `percent_worthwhile_<option>`, the chance
        that it is worth its cost. The comparator has only the first.
    """
    choice = decision.choice
    stake = choice.stake()
    price, _ = decision.price(willingness_to_pay)
    rows = []
    for willingness in choice.willingness_grid(price):
        benefit = stake.net_benefit(willingness)
        best = 100 * stake.chance_funded(benefit)
        worthwhile = 100 * (willingness * choice.effect > choice.cost).mean(axis=0)
        rows.append([willingness, stake.value_of_perfect_information(benefit), *best, *worthwhile])
    columns = ["willingness_to_pay", "value_of_perfect_information"]
    columns += [f"percent_best_{option}" for option in decision.options]
    columns += [f"percent_worthwhile_{option}" for option in decision.options[:-1]]
    return pd.DataFrame(rows, columns=pd.Index(columns))


def information_table(posterior: Posterior, decision: Decision, willingness_to_pay: float) -> pd.DataFrame:
    """What perfect information is worth to a decision, in its money: on everything, and then on each quantity.

    Returns:
        A row for everything (EVPI), and then for each quantity (EVPPI), the most valuable first.

        - `kind`: `all`, `parameter` or `target`. What a survey measures can be learnt too, and often more cheaply.
        - `quantity` and `value`.
        - `error`: the Monte Carlo error of the first row's value.
        - `noise`: the level below which a single quantity's value means nothing.
    """
    stake = decision.choice.stake()
    benefit = stake.net_benefit(willingness_to_pay)
    regret = stake.regret(benefit)
    knowable = np.c_[posterior.values, by_draw(posterior.array("fitted", "value"))]
    values, noise = value_by_parameter(stake, benefit, knowable[decision.defined])
    quantities = [("parameter", name) for name in posterior.names]
    quantities += [("target", name) for name in posterior.run.targets["target"]]
    rows = [("all", "(all)", regret.mean(), regret.std() / np.sqrt(posterior.effective))]
    rows += [(*quantities[at], values[at], np.nan) for at in np.argsort(-values, kind="stable").tolist()]
    return pd.DataFrame(rows, columns=pd.Index(["kind", "quantity", "value", "error"])).assign(noise=noise)


def value_by_parameter(stake: Stake, benefit: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, float]:
    """EVPPI: the gain from learning each parameter alone, and the level below which an estimate is noise.

    Each is the EVPI of the benefit's regression on that parameter. A regression also fits noise, so the estimates err
    upwards. Their noise is the largest estimate when the benefits are shifted against the draws, which breaks every
    real link and keeps the autocorrelation.
    """
    smoother = Smoother(parameters)

    def estimates(values: np.ndarray) -> np.ndarray:
        return np.array([stake.value_of_perfect_information(expected) for expected in smoother.expectations(values)])

    noise = float(estimates(np.roll(benefit, len(benefit) // 3, axis=0)).max())
    return np.minimum(estimates(benefit), stake.value_of_perfect_information(benefit)), noise


class Smoother:
    """Regresses on a cubic spline of each parameter's rank. On ranks, all parameters share one orthonormal basis."""

    def __init__(self, parameters: np.ndarray) -> None:
        count = len(parameters)
        self._ranks = ranks(parameters).T
        self._moves = np.ptp(parameters, axis=0) > 0
        place = (np.arange(count)[:, None] + 0.5) / count
        # Knots crowd at the ends, where a bell-shaped parameter changes fastest with its rank.
        knots = np.array([0.08, 0.3, 0.7, 0.92] if count >= 400 else [])
        terms = np.hstack([place ** np.arange(4), np.maximum(place - knots, 0) ** 3])
        self._basis = np.linalg.qr(terms)[0][:, 1:]

    @property
    def terms(self) -> int:
        """How many terms the spline has, besides the constant."""
        return self._basis.shape[1]

    def expectations(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """For each parameter in turn, each draw's expected `values` given that parameter; a row a draw."""
        mean = values.mean(axis=0)
        for basis in self._bases():
            yield mean + basis @ (basis.T @ values)

    def explained(self, values: np.ndarray) -> np.ndarray:
        """The share of each column's variance that each parameter explains, less what chance would: by parameter."""
        centred = values - values.mean(axis=0)
        total = np.maximum((centred**2).sum(axis=0), 1e-300)
        share = np.array([((basis.T @ centred) ** 2).sum(axis=0) for basis in self._bases()]) / total
        return np.maximum(1 - (1 - share) * (len(values) - 1) / (len(values) - 1 - self.terms), 0)

    def _bases(self) -> Iterator[np.ndarray]:
        for ranked, moves in zip(self._ranks, self._moves, strict=True):
            yield self._basis.take(ranked, axis=0) * moves
