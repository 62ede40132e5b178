"""How much PrEP is worth how much condom use, and the paper's figures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .. import Curves, Heatmap, Outcome, Result
from .matching import EFFECTS, HORIZONS, YEARS, Comparison, Matching

CONDOM_RISES = (1, 10, 20, 30, 40, 50)
BASELINE_PREVALENCES = (20, 40, 60)
BASELINE_CONDOM_USES = (0, 60)
MAIN_EFFECTS = ("fsw_prevalence", "fsw_infections_10y", "all_infections_10y")
RELATIVE_IMPACT_UNIT = "points of condom use per point of PrEP coverage"
_DRAWN_CHANGES = (20, 40)


def policy_outcomes(comparison: Comparison, groups: Sequence[str], parameters: Sequence[str]) -> Iterator[Result]:
    yield from _matching(comparison)
    yield from _endemic(comparison, groups)
    yield _infections_averted(comparison)
    yield Outcome(
        "relative_impact_of_prep_by_baseline",
        "Relative impact of PrEP, with transmission retuned to other baselines",
        RELATIVE_IMPACT_UNIT,
        relative_impact_by_baseline(comparison, BASELINE_PREVALENCES, BASELINE_CONDOM_USES),
        {
            "effect": MAIN_EFFECTS,
            "baseline_prevalence_percent": BASELINE_PREVALENCES,
            "baseline_condom_use_percent": BASELINE_CONDOM_USES,
        },
    )
    yield _prevalence_through_time(comparison, groups)
    yield _relative_impact_heatmap(comparison, parameters)


def relative_impact_by_baseline(
    comparison: Comparison, prevalences: Sequence[float], condom_uses: Sequence[float]
) -> np.ndarray:
    """The relative impact of PrEP by draw, main effect, prevalence and condom use, the last two in percent."""
    draw, prevalence, condom_use = np.meshgrid(range(len(comparison.draws)), prevalences, condom_uses, indexing="ij")
    retuned = comparison.take(draw.ravel()).at_baseline(prevalence.ravel() / 100, condom_use.ravel() / 100)
    _, impact = Matching(retuned, MAIN_EFFECTS).limits()
    return np.moveaxis(impact.reshape(*draw.shape, -1), -1, 1)


def _matching(comparison: Comparison) -> Iterator[Result]:
    matching = Matching(comparison)
    needed = 100 * np.stack([matching.coverage_to_match(rise / 100) for rise in CONDOM_RISES], axis=-1)
    coverage = np.where(np.isinf(needed), np.nan, needed)
    critical, relative_impact = matching.limits()
    yield Outcome(
        "prep_coverage_per_point_of_condom_use",
        "PrEP coverage that does as much as one more point of condom use",
        "percentage points",
        coverage[..., 0],
        {"effect": EFFECTS},
        headline={"effect": MAIN_EFFECTS},
    )
    yield Outcome(
        "critical_condom_use",
        "Condom use beyond which PrEP alone cannot do as much, where there is such a level",
        "percent",
        100 * critical,
        {"effect": EFFECTS},
        headline={"effect": ["all_infections_10y"]},
    )
    yield Outcome(
        "matching_prep_coverage",
        "PrEP coverage that does as much as a rise in condom use, where any does",
        "percent",
        coverage[..., 1:],
        {"effect": EFFECTS, "condom_rise_points": CONDOM_RISES[1:]},
    )
    yield Outcome(
        "relative_impact_of_prep",
        "Relative impact of PrEP: the average rise in condom use that does as much as one point of coverage",
        RELATIVE_IMPACT_UNIT,
        relative_impact,
        {"effect": EFFECTS},
    )
    # Capped, not dropped, so that the bands still describe every draw.
    panels = ("r0", *MAIN_EFFECTS)
    yield Curves(
        "matching_prep_coverage",
        "PrEP coverage that does as much as a rise in condom use; 100 also where full coverage falls short",
        "percent",
        np.minimum(needed[:, [EFFECTS.index(effect) for effect in panels]], 100),
        {"effect": panels, "condom_rise_points": CONDOM_RISES},
    )


def _endemic(comparison: Comparison, groups: Sequence[str]) -> Iterator[Outcome]:
    endemic = comparison.endemic()
    yield Outcome("r0", "Basic reproduction number, at baseline condom use", "ratio", endemic["r0"], headline={})
    yield Outcome(
        "endemic_prevalence",
        "Endemic HIV prevalence, at baseline condom use",
        "percent",
        100 * endemic["prevalence"][:, : len(groups)],
        {"group": groups},
    )
    yield Outcome(
        "full_prep_coverage_eliminates_hiv",
        "Chance that PrEP for every HIV-negative sex worker brings R0 below 1",
        "percent",
        comparison.endemic(coverage=1.0)["r0"] < 1,
        chance=True,
    )


def _infections_averted(comparison: Comparison) -> Outcome:
    """Figure S4b's two scenarios, which from a baseline of no condom use are 50% use and 50% coverage."""
    scenarios = {
        "prep_for_half": comparison.course(coverage=0.5),
        "condomless_acts_halved": comparison.course(rise=(1 - comparison.draws["condom_use"]) / 2),
    }
    at = np.searchsorted(YEARS, HORIZONS)
    baseline = comparison.course()["infections"][:, at]
    averted = np.stack([1 - course["infections"][:, at] / baseline for course in scenarios.values()], axis=1)
    return Outcome(
        "share_of_infections_averted",
        "Share of infections averted",
        "percent",
        100 * np.moveaxis(averted, -1, 1),
        {"group": ["fsw", "all"], "scenario": list(scenarios), "horizon_years": HORIZONS},
    )


def _prevalence_through_time(comparison: Comparison, groups: Sequence[str]) -> Curves:
    """Figure S2."""
    room = 1 - comparison.draws["condom_use"]
    courses = {"No change": comparison.course()}
    for points in _DRAWN_CHANGES:
        courses[f"PrEP for {points}%"] = comparison.course(coverage=points / 100)
        if (points / 100 <= room + 1e-12).all():
            courses[f"Condom use up {points} points"] = comparison.course(rise=points / 100)
    prevalence = np.stack([course["prevalence"][..., : len(groups)] for course in courses.values()], axis=1)
    return Curves(
        "prevalence_after_intervention",
        "HIV prevalence after PrEP starts or condom use rises",
        "percent",
        100 * np.moveaxis(prevalence, -1, 1),
        {"group": groups, "Scenario": list(courses), "Years since the change": YEARS},
    )


def _relative_impact_heatmap(comparison: Comparison, parameters: Sequence[str]) -> Heatmap:
    """Figures S5 to S8, with each of `parameters` at its median."""
    medians = {name: float(np.median(comparison.draws[name])) for name in parameters}
    typical = replace(comparison, draws=comparison.draws.take(np.array([0])).replace(**medians))
    prevalences = range(5, 75, 5)
    condom_uses = range(0, 90, 10)
    return Heatmap(
        "relative_impact_by_baseline",
        "Relative impact of PrEP at each parameter's median, with transmission retuned to each baseline",
        RELATIVE_IMPACT_UNIT,
        relative_impact_by_baseline(typical, prevalences, condom_uses)[0],
        {
            "effect": MAIN_EFFECTS,
            "baseline_prevalence_percent": list(prevalences),
            "baseline_condom_use_percent": list(condom_uses),
        },
    )
