"""How far condom use can fall on PrEP before a sex worker's risk rises, by the static and the dynamic model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from scipy.optimize.elementwise import find_root

from .. import Curves, Outcome, Parameters, Result, Tensor
from .epidemic import LEVELS, Transmission, polynomial_through, quarterly_risk, run

EFFECTIVENESS = (0.25, 0.45, 0.65, 0.85)
HORIZONS = (0.25, 1, 2, 5, 10, 20)
MODELS = ("static", "dynamic")
COMPARATORS = ("before_prep", "no_prep")


def risks_on_prep(p: Parameters, transmission: Transmission, start: Tensor, prep_year: int) -> dict[str, Tensor]:
    """A sex worker's quarterly risk, by scenario: each effectiveness at each of the condom LEVELS, and last, no PrEP.

    Risk is smooth in condom use, so a polynomial through those levels stands in for it, and one scan serves every root.
    """
    effectiveness = np.append(np.repeat(EFFECTIVENESS, len(LEVELS)), 0)
    condom_use = np.append(np.tile(LEVELS, len(EFFECTIVENESS)), transmission.condom_before)
    last_quarters = (4 * np.array(HORIZONS)).astype(int) - 1
    per_partner = transmission.with_prep(p, prep_year + np.arange(4 * HORIZONS[-1]) / 4, effectiveness, condom_use)
    start = pt.broadcast_to(start[:, :, None], (2, 2, len(condom_use)))
    states: Tensor = pt.concatenate([start[None], run(p, start, per_partner)])
    at_horizons = states[last_quarters].transpose(1, 2, 0, 3)
    risks = quarterly_risk(p, at_horizons, per_partner[last_quarters].swapaxes(0, 1))[0]
    # In the first quarter prevalence has yet to move, which is the static model.
    return {"static": risks[0], "dynamic": risks}


def lowest_condom_use(risks: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The condom use at which risk falls to `allowed`, and where even full use leaves it higher.

    `risks` has the condom levels on its last axis.
    """
    excess = risks - allowed[..., None]
    never_enough = excess[..., -1] > 0
    lowest = np.where(np.isfinite(excess).all(axis=-1), never_enough, np.nan)
    crosses = (excess[..., 0] > 0) & ~never_enough
    if crosses.any():
        coefficients = polynomial_through(excess[crosses].T)

        def excess_at(level: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return chebyshev.chebval(2 * level - 1, coefficients[:, rows], tensor=False)

        rows = np.arange(crosses.sum())
        roots: Any = find_root(excess_at, (0.0, 1.0), args=(rows,), tolerances={"xatol": 1e-7})
        # Where the root is an end of the range, rounding can spoil the bracket.
        lowest[crosses] = np.where(roots.status == -1, np.abs(roots.f_bracket).argmin(axis=0), roots.x)
    return lowest, never_enough


def threshold_results(
    risks: Mapping[str, np.ndarray], risk_before: np.ndarray, condom_before: float
) -> Iterator[Result]:
    """The lowest condom use that is tolerated, for each model, comparator, effectiveness and horizon.

    `risks` is `risks_on_prep` by draw, and `risk_before` the risk in the quarter before PrEP began.
    """
    count = len(risk_before)
    shape = (count, len(MODELS), len(COMPARATORS), len(EFFECTIVENESS), len(HORIZONS))
    lowest = np.empty(shape)
    never_enough = np.empty(shape)
    static = risks["static"][:, None]
    dynamic = risks["dynamic"]
    # The static model has no time, so its one threshold stands for every comparator and horizon.
    cases = [
        ((0, slice(None)), static[:, None], static[:, None, :, -1]),
        ((1, slice(0, 1)), dynamic[:, None], risk_before[:, None, None]),
        ((1, slice(1, 2)), dynamic[:, None], dynamic[:, None, :, -1]),
    ]
    for cells, by_scenario, allowed in cases:
        by_level = by_scenario[..., :-1].reshape(*by_scenario.shape[:-1], len(EFFECTIVENESS), len(LEVELS))
        use, falls_short = lowest_condom_use(by_level, allowed[..., None])
        lowest[:, *cells] = use.swapaxes(-1, -2)
        never_enough[:, *cells] = falls_short.swapaxes(-1, -2)

    dims = {"model": MODELS, "comparator": COMPARATORS, "prep_effectiveness": EFFECTIVENESS, "horizon_years": HORIZONS}
    headline = {"comparator": ["no_prep"], "prep_effectiveness": [0.45, 0.65], "horizon_years": [5]}
    label = "Lowest condom use on PrEP at which a sex worker's HIV risk does not rise"
    threshold = Outcome(
        "lowest_condom_use_tolerated", label, "percent", 100 * lowest[:, None], {"group": ["fsw"], **dims}, headline
    )
    yield threshold
    yield replace(
        threshold,
        name="condom_reduction_tolerated",
        label=f"Fall in condom use, as a share of the {condom_before:.0%} before PrEP, that leaves her risk no higher",
        values=100 - threshold.values / (condom_before or np.nan),
    )
    yield replace(
        threshold,
        name="no_condom_use_is_enough",
        label="Share of draws in which even full condom use leaves her risk higher; the lowest tolerated is then 100",
        values=never_enough[:, None],
        headline=None,
        chance=True,
    )
    lines = ["static", "dynamic, against the quarter before PrEP", "dynamic, against no PrEP"]
    yield Curves(
        "static_against_dynamic",
        f"{label}, by the static and the dynamic model",
        "percent",
        100 * np.stack([lowest[:, 0, 0], lowest[:, 1, 0], lowest[:, 1, 1]], axis=2),
        {"PrEP effectiveness": [f"{cut:.0%}" for cut in EFFECTIVENESS], "Model": lines, "Years on PrEP": HORIZONS},
    )
