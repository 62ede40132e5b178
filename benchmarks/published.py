"""Sets the national model's programmes and cuts beside published ones, at their coverage and costs.

Give the folder of a batch that has South Africa, Zimbabwe and Kenya, or else they are fitted.
"""

import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from prepcal.calibrate import Run, fit, open_run, what_if

_DRAWS = 400
# The script of Wu et al.'s group (BershteynLab/EMOD_SouthAfrica_LEN). The efficacy is from a third party's notes.
_ART_COSTS = {"south-africa": 187, "zimbabwe": 94, "kenya": 193}
_DELIVERY = 2 * 8.55
_WASTE = 0.05
_CREATING_DEMAND = 0.1
_WU_TERMS = {
    "cost_per_daly": 500,
    "lenacapavir_risk": [0.05, 0.05],
    "lenacapavir_delivery": _DELIVERY,
    "lenacapavir_start_cost": 0,
    "outreach_cost": 0,
    "prep_waste": _WASTE,
}
_WU = [
    *(("Sex workers", "fsw", years, share) for years, share in (("2026", 0.25), ("2027", 0.5), ("2028", 0.75))),
    ("Sex workers", "fsw", "2029-2035", 1.0),
    ("Wider", "fsw", "2026-2035", 0.4),
    ("Wider", "clients", "2026-2035", 0.4),
    ("Wider", "women_15_24_non_regular", "2026-2035", 0.32),
    ("Wider", "women_25_49_non_regular", "2026-2035", 0.36),
    ("Wider", "men_non_regular", "2026-2035", 0.32),
]
_GOALS_GROUPS = (("fsw", 0.4), ("clients", 0.4), ("adults_non_regular", 1 / 3))
_GOALS = [
    (f"Up to {last}", group, "2027-2036", share)
    for count, (last, _) in enumerate(_GOALS_GROUPS, 1)
    for group, share in _GOALS_GROUPS[:count]
]
# Gandhi et al.'s share in care falls from 92.2% to 87.1% or 82.0%. Meyer-Rath et al.'s fall is not known to us.
_CUTS = (("2025-2034", 87.1 / 92.2 - 1), ("2025-2034", 82.0 / 92.2 - 1), ("2025-2028", -0.1))


def lenacapavir(rows: list[tuple[str, str, str, float]], place: str | None = None) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=pd.Index(["programme", "group", "years", "coverage"]))
    return table.assign(product="lenacapavir", place=place)


def show(title: str, outcomes: pd.DataFrame, names: list[str]) -> None:
    print(f"\n{title}{'' if outcomes['trusted'].all() else ' (NOT TRUSTED)'}")
    chosen = outcomes[outcomes["outcome"].isin(names)]
    print(chosen[["outcome", "programme", "median", "low", "high"]].round(1).fillna("").to_string(index=False))


def beside_wu(country: str, run: Run, horizon: int = 2050) -> None:
    programmes = lenacapavir(_WU, "Nyanza" if country == "kenya" else None)
    terms: Mapping[str, Any] = _WU_TERMS | {"art_cost": _ART_COSTS[country], "horizon": horizon}
    outcomes = what_if(run, set=terms, programmes=programmes, draws=_DRAWS)
    # They take a share off a year's whole worth for creating demand, and price one dose.
    prices = outcomes["outcome"] == "highest_price", ["median", "low", "high"]
    worth = outcomes.loc[prices] / (1 - _WASTE) + _DELIVERY
    outcomes.loc[prices] = ((1 - _CREATING_DEMAND) * worth - _DELIVERY) / 2 * (1 - _WASTE)
    title = f"Wu et al., {country}, valued until {horizon}; the price is of a dose"
    show(title, outcomes, ["share_averted", "highest_price", "prep_years"])


def main(batch: Path | None, scratch: Path) -> None:
    runs = {}
    for country in _ART_COSTS:
        stored = sorted(batch.glob(f"**/national-{country}_*/run.json")) if batch else []
        runs[country] = open_run(stored[0].parent) if stored else fit(f"national-{country}", scratch / country)
        beside_wu(country, runs[country])

    run = runs["south-africa"]
    beside_wu("south-africa", run, horizon=2040)
    efficacy = {"lenacapavir_risk": [1 - 0.98 * 0.99] * 2}
    goals = what_if(run, set=efficacy, programmes=lenacapavir(_GOALS), draws=_DRAWS)
    show("Goals, South Africa", goals, ["share_averted", "prep_years"])
    for years, change in _CUTS:
        services = pd.DataFrame([{"service": "art", "years": years, "change": change}])
        outcomes = what_if(run, services=services, programmes=lenacapavir(_GOALS[:1]), draws=_DRAWS)
        names = ["extra_infections_during", "rise_in_infections", "extra_deaths_during", "rise_in_deaths"]
        show(f"ART {change:.1%} in {years}, South Africa", outcomes, names)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]) if sys.argv[1:] else None, Path(folder))
