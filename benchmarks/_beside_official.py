"""Every country's fit beside UNAIDS' estimates: the manual's table and chart, and tests of why the two differ."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prepcal.calibrate import Run
from prepcal.calibrate.studies.study import Study

YEAR = 2024
# Each measure's heading in the manual, and what turns it into that heading's unit.
_MEASURES = {
    "prevalence": ("Prevalence, %", 100),
    "incidence": ("Incidence per 1,000", 1000),
    "new_infections": ("New infections", 0.001),
    "aids_deaths": ("Deaths", 0.001),
    "plhiv": ("People with HIV", 0.001),
}
_GROUPS = ("adults", "adults_15_plus")


def beside_official(fits: Sequence[tuple[Study, Run]], out: Path) -> None:
    """Write `official.csv`, `official.md` and `official.png`, and print where the differences arise."""
    table = pd.concat([_rows_of(study, run) for study, run in fits], ignore_index=True)
    table.to_csv(out / "official.csv", index=False)
    latest = table[table["year"] == YEAR]
    (out / "official.md").write_text(_markdown(latest), encoding="utf-8")
    _chart(latest).savefig(out / "official.png", dpi=100)
    print("\nOurs over UNAIDS', as the median over countries whose fits pass and do not rest on UNAIDS' estimates:")
    print(_causes(table[table["trusted"] & ~table["fitted"]]).round(2).to_string())


def _rows_of(study: Study, run: Run) -> pd.DataFrame:
    assert run.official_in_full is not None
    table = run.official_in_full.query("group in @_GROUPS")
    fitted = [target for target in study.targets if target.is_fitted and not target.is_official]
    surveys = [target.query.start or 0 for target in fitted if target.survey and target.query.measure == "prevalence"]
    return table.assign(
        ratio=(table["median"] / table["official"]).mask(table["is_limit"]),
        country=study.settings.place,
        trusted=run.converged,
        fitted=study.settings.official == "fitted",
        last_survey=int(max(surveys, default=0)),
        has_incidence=any(target.query.measure == "incidence" for target in fitted),
    )


def _causes(table: pd.DataFrame) -> pd.DataFrame:
    """If a cause is at work, the ratios differ between the years or the countries that it tells apart."""
    latest = table[table["year"] == YEAR]
    with_hiv = latest["country"].map(latest[latest["measure"] == "plhiv"].set_index("country")["ratio"])
    parts = {
        f"In {YEAR}": latest,
        "In the year of the last survey": table[table["year"] == table["last_survey"]],
        f"In {YEAR}, with a survey since 2018": latest[latest["last_survey"] >= 2018],
        f"In {YEAR}, with none since 2018": latest[latest["last_survey"] < 2018],
        f"In {YEAR}, with a survey of incidence": latest[latest["has_incidence"]],
        f"In {YEAR}, with none of incidence": latest[~latest["has_incidence"]],
        f"In {YEAR}, with a tenth more people with HIV than UNAIDS has": latest[with_hiv > 1.1],
        f"In {YEAR}, with about as many": latest[with_hiv.between(1 / 1.1, 1.1)],
        f"In {YEAR}, with fewer": latest[with_hiv < 1 / 1.1],
    }
    rows = {name: part.groupby("measure")["ratio"].median() for name, part in parts.items()}
    is_inside = (latest["low"] <= latest["most"]) & (latest["high"] >= latest["least"])
    rows["Share whose 95% interval holds UNAIDS' figure"] = is_inside.groupby(latest["measure"]).mean()
    countries = pd.Series({name: part["country"].nunique() for name, part in parts.items()}, dtype="Int64")
    return pd.DataFrame(rows).T.reindex(columns=list(_MEASURES)).assign(countries=countries)


def _name(rows: pd.DataFrame) -> str:
    row = rows.iloc[0]
    return row["country"] + " †" * int(row["fitted"]) + " (failed the gate)" * int(not row["trusted"])


def _pair(row: dict[str, Any], scale: float) -> str:
    def figure(number: float) -> str:
        has_third_digit = row["measure"] == "prevalence" and round(number, 3) >= 0.1
        return _figure(scale * number, 3 if has_third_digit else 2)

    theirs = f"<{scale * row['most']:g}" if row["is_limit"] else figure(row["official"])
    return f"{figure(row['median'])}/{theirs}"


def _figure(number: float, digits: int) -> str:
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:,.{max(0, digits - 1 - int(np.floor(np.log10(rounded))))}f}"


def _markdown(latest: pd.DataFrame) -> str:
    lines = [["", "Last survey", *(heading for heading, _ in _MEASURES.values())], ["---"] * (len(_MEASURES) + 2)]
    for _, rows in latest.groupby("country"):
        line = [_name(rows), str(rows["last_survey"].iloc[0] or "none")]
        for measure, (_, scale) in _MEASURES.items():
            found = rows[rows["measure"] == measure].to_dict("records")
            line.append(_pair(found[0], scale) if found else "")
        lines.append(line)
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _chart(latest: pd.DataFrame) -> Figure:
    """Each estimate of ours as a multiple of UNAIDS', with countries in order of prevalence."""
    order = latest[latest["measure"] == "prevalence"].sort_values("official")["country"]
    figure = Figure(figsize=(11, 1.6 + 0.21 * len(order)), layout="constrained")
    panels = {"prevalence": "Prevalence, 15-49", "incidence": "Incidence, 15-49", "aids_deaths": "Deaths, 15+"}
    for axes, (measure, title) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        rows = latest[(latest["measure"] == measure) & ~latest["is_limit"]].set_index("country").reindex(order)
        ratios = rows[["official_low", "official_high", "median", "low", "high"]].div(rows["official"], axis=0)
        places = np.arange(len(rows))
        axes.hlines(places, ratios["official_low"], ratios["official_high"], "#d0d0d0", lw=8, label="UNAIDS' bounds")
        axes.hlines(places, ratios["low"], ratios["high"], "#1f5c99", lw=1.2)
        axes.plot(ratios["median"], places, "o", color="#1f5c99", ms=4, label="Ours, with its 95% interval")
        axes.axvline(1, color="#555555", lw=0.8)
        axes.set(xscale="log", title=title, ylim=(-1, len(rows)))
        ticks = [0.5, 0.7, 1, 1.4, 2] if measure == "prevalence" else [0.1, 0.25, 0.5, 1, 2, 4, 10]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        axes.set_yticks(places, [_name(latest[latest["country"] == country]) for country in order], fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(f"Ours as a multiple of UNAIDS' estimate for {YEAR}", fontsize=11)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure
