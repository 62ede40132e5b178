"""What PrEP costs and averts in each group, beside sex workers: equations S2.5 to S2.11."""

from collections.abc import Iterator

import numpy as np

from .. import Decision, Draws, Outcome, Result
from .risk import GROUPS

BUDGET = 100_000
FSW_COVERAGE = 0.10


def policy_outcomes(draws: Draws, risk: np.ndarray, risk_on_prep: np.ndarray) -> Iterator[Result]:
    """The outcomes and the decision. Both risks have a row a draw and a column a group, sex workers first."""

    def by_group(quantity: str) -> np.ndarray:
        return np.stack([draws[f"{quantity}_{group}"] for group in GROUPS], axis=1)

    def relative(values: np.ndarray) -> np.ndarray:
        return values / values[:, :1]

    def for_all(name: str, label: str, unit: str, values: np.ndarray, headline: bool = False) -> Outcome:
        return Outcome(name, label, unit, values, {"group": GROUPS}, headline={} if headline else None)

    def beside_fsw(name: str, label: str, unit: str, values: np.ndarray, headline: bool = False) -> Outcome:
        return Outcome(name, label, unit, values[:, 1:], {"group": GROUPS[1:]}, headline={} if headline else None)

    averted = risk - risk_on_prep
    cost = by_group("prep_unit_cost")
    women = 1000 * by_group("population")
    negative = women * (1 - by_group("prevalence"))
    break_even = relative(averted)  # S2.5
    coverage = FSW_COVERAGE / relative(negative * averted)  # S2.6, S2.7
    averted_by_budget = BUDGET / cost * averted  # S2.10

    yield for_all(
        "infections_averted_per_100k_usd",
        "Infections averted by US$100,000 of PrEP",
        "infections per year per 100000 USD",
        averted_by_budget,
        headline=True,
    )
    yield beside_fsw(
        "max_cost_effective_unit_cost_relative_to_fsw",
        "Highest unit cost at which PrEP is as cost-effective as for sex workers, as a share of their unit cost",
        "percent",
        100 * break_even,
        headline=True,
    )
    yield beside_fsw(
        "infections_averted_at_equal_coverage_relative_to_fsw",
        "Infections averted at equal coverage, as a multiple of those among sex workers",
        "ratio",
        relative(negative * averted),  # S2.9
        headline=True,
    )
    yield beside_fsw(
        "current_unit_cost_relative_to_fsw",
        "Current unit cost, as a share of sex workers' unit cost",
        "percent",
        100 * relative(cost),
    )
    yield beside_fsw(
        "cost_difference_relative_to_fsw_cost",
        "Change in unit cost needed to be as cost-effective, as a share of sex workers' unit cost",
        "percent",
        100 * (break_even - relative(cost)),
    )
    yield beside_fsw(
        "cost_difference_relative_to_own_cost",
        "Change in unit cost needed to be as cost-effective, as a share of the group's own unit cost",
        "percent",
        100 * (break_even / relative(cost) - 1),
    )
    yield beside_fsw(
        "cost_of_equal_coverage_relative_to_fsw",
        "Cost of covering an equal share of all women in the group, as a multiple of the cost for sex workers",
        "ratio",
        relative(cost * women),  # Table S4a
    )
    yield beside_fsw(
        "cost_of_equal_coverage_of_hiv_negative_relative_to_fsw",
        "Cost of covering an equal share of HIV-negative women, as a multiple of the cost for sex workers",
        "ratio",
        relative(cost * negative),  # S2.8, at equal coverage
    )
    yield beside_fsw(
        "coverage_to_match_10pct_fsw_coverage",
        "Coverage that averts as many infections as 10% coverage of sex workers",
        "percent",
        100 * coverage,
    )
    yield for_all(
        "number_enrolled_to_match_10pct_fsw_coverage",
        "Women enrolled to avert as many infections as 10% coverage of sex workers",
        "women",
        coverage * negative,
    )
    yield beside_fsw(
        "cost_to_match_10pct_fsw_coverage_relative_to_fsw",
        "Cost of averting as many infections as 10% coverage of sex workers, as a multiple of its cost",
        "ratio",
        relative(cost * coverage * negative),  # S2.8
    )
    yield for_all(
        "share_of_infections_averted_per_100k_usd",
        "Share of the group's yearly infections averted by US$100,000 of PrEP",
        "percent",
        100 * averted_by_budget / (negative * risk),  # S2.11
    )
    yield Decision(
        "prep_by_group",
        "Which group of women to offer PrEP",
        "infections averted per year",
        averted,
        {"option": GROUPS},
        cost=cost,
        cost_unit="USD",
        capacity=negative,
    )
