"""Household surveys as targets: one partition of each, and a stated assumption wherever a sample's size is missing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gamma

from prepcal.core.groups import OLDEST, Group

type Row = dict[str, Any]

_DESIGN_EFFECT = 1.5
_FEW_POSITIVES = 10
_BY_AGE = 4  # Rows for one sex, from which a partition is one by age.
_COVERAGE_AGES = ((15, 24), (25, 34), (35, 49), (50, 64))
_WITH_HIV = {"some ages": 200, "all ages": 500}  # The effective sample of people with HIV, of one sex.
_COHORT_YEARS = 0.5
_SEXES = {"women": ("women",), "men": ("men",), "both": ("women", "men")}


@dataclass(frozen=True)
class UsualSizes:
    """What is assumed of a survey that came without its sample sizes, from those that came with them."""

    bands: Mapping[tuple[str, int], float]
    """The median effective size of each sex and five-year band in the PHIA surveys."""
    person_years: float
    """The median effective person-years behind a survey's incidence in both sexes."""

    @staticmethod
    def of(surveys: pd.DataFrame) -> "UsualSizes":
        phia = surveys[surveys["survey"].str.contains("PHIA|THIS") & (surveys["source"] == "eppasm_nat")]
        bands = phia[phia["oldest"] - phia["youngest"] == 4].groupby(["sex", "youngest"])["n_eff"].median()
        rates = surveys.query("measure == 'incidence' and sex == 'both' and youngest == 15 and oldest >= 49")
        rates = rates.dropna(subset="low").drop_duplicates(["iso3", "survey"])
        person_years = rates["estimate"] / ((rates["high"] - rates["low"]) / 3.92) ** 2
        return UsualSizes(bands.to_dict(), round(person_years.median(), -2))

    def people(self, row: Row) -> float:
        ages = range(row["youngest"], min(row["oldest"], 64), 5)
        return sum(self.bands[sex, age] for sex in _SEXES[row["sex"]] for age in ages)


def survey_targets(surveys: pd.DataFrame, credits: Mapping[str, str]) -> Iterator[Row]:
    """The rows to fit, each followed by the totals of prevalence that are only shown."""
    usable = _usable(surveys)
    sizes = UsualSizes.of(usable)
    for (_, _, measure), table in usable.groupby(["iso3", "survey", "measure"], sort=False):
        rows = table.to_dict("records")
        fitted = _partition(rows)
        totals = [row for row in rows if measure == "prevalence" and _is_total(row) and row not in fitted]
        totals = [row for row in totals if row["sex"] != "both"] or totals
        for row in _pooled(fitted) if measure == "art_coverage" else fitted:
            target = _target(row, sizes, credits)
            # People who know that they have HIV, and take ART, often do not say so.
            yield target | {"weight": 0} if "self-report only" in row["note"] else target
        for row in totals:
            if _has_uncertainty(row):
                yield _target(_noted(row, "overlaps the rows that are fitted"), sizes, credits) | {"weight": 0}


def _usable(surveys: pd.DataFrame) -> pd.DataFrame:
    """Adults' rows in whole bands, but for those that were quoted because they stand out."""
    table = surveys.fillna({"note": ""})
    from_18 = table["age"] == "18-49"
    table.loc[from_18, "note"] += "; ages 18-49, taken for 20-49"
    table.loc[from_18, "age"] = "20-49"
    ages = table["age"].str.extract(r"(\d+)-?(\d+)?").astype(float).fillna(OLDEST).astype(int)
    table = table.assign(youngest=ages[0], oldest=ages[1])
    is_label = table["year_basis"] == "label"
    table.loc[is_label, "year"] += 0.5
    table.loc[is_label, "note"] += "; dated at the middle of the year in its name"
    table.loc[table["note"].str.contains("cohort"), "year"] += _COHORT_YEARS / 2
    is_adult = table["youngest"].between(15, 60) & (table["youngest"] % 5 == 0) & (table["age"] != "60+")
    return table[is_adult & ~table["note"].str.contains("quoted because")]


def _is_total(row: Row) -> bool:
    return (row["youngest"], row["oldest"]) == (15, 49)


def _has_uncertainty(row: Row) -> bool:
    columns = ["low"] if row["measure"] == "incidence" else ["low", "se", "n_eff", "n"]
    return any(pd.notna(row[column]) for column in columns)


def _partition(rows: list[Row]) -> list[Row]:
    """The best set of rows in which nobody is counted twice."""
    women, men, both = (max(_chains([row for row in rows if row["sex"] == sex]), key=_merit) for sex in _SEXES)
    return max([*women, *men], both, key=_merit)


def _chains(rows: list[Row], after: int = 0) -> Iterator[list[Row]]:
    """Every set of one sex's rows that do not overlap."""
    yield []
    for row in rows:
        if row["youngest"] > after:
            yield from ([row, *rest] for rest in _chains(rows, row["oldest"]))


def _merit(rows: list[Row]) -> tuple[float, ...]:
    """First the share of 15-49 that is covered, then detail by age, then a published uncertainty, then detail."""
    if not rows:
        return (0,)
    covered = sum(len(_SEXES[row["sex"]]) * max(0, min(row["oldest"], 49) + 1 - row["youngest"]) for row in rows)
    is_by_age = len(rows) / len({row["sex"] for row in rows}) >= _BY_AGE
    is_certain = all(map(_has_uncertainty, rows))
    # A part of an incidence with no interval may be one or two infections, or a rounded 0.
    detail = -len(rows) if rows[0]["measure"] == "incidence" and not is_certain else len(rows)
    return covered, is_by_age, is_certain, detail, -max(row["oldest"] for row in rows)


def _pooled(rows: list[Row]) -> Iterator[Row]:
    """Five-year bands of ART coverage, which hold few people each, as wider ones."""
    bands = [row for row in rows if row["oldest"] - row["youngest"] == 4]
    yield from (row for row in rows if row not in bands)
    for sex in ("women", "men"):
        for youngest, oldest in _COVERAGE_AGES:
            parts = pd.DataFrame([row for row in bands if row["sex"] == sex and youngest <= row["youngest"] < oldest])
            if len(parts):
                size = "n_eff" if parts["n_eff"].notna().all() else "n"
                pooled = dict.fromkeys(("low", "high", "se", "n", "n_eff"), np.nan) | {size: parts[size].sum()}
                pooled |= {"estimate": round(np.average(parts["estimate"], weights=parts[size]), 3)}
                pooled |= {"youngest": youngest, "oldest": oldest}
                yield _noted(parts.iloc[0].to_dict() | pooled, "five-year bands pooled by sample size")


def _noted(row: Row, note: str) -> Row:
    return row | {"note": f"{row['note']}; {note}"}


def _target(row: Row, sizes: UsualSizes, credits: Mapping[str, str]) -> Row:
    group = Group(sex=None if row["sex"] == "both" else row["sex"], ages=(row["youngest"], row["oldest"]))
    figures, assumption = _uncertainty(row, sizes)
    # A remark on another copy names that copy by the extracts' own label, which a study's reader does not have.
    remarks = [part.strip() for part in row["note"].split(";")] if " has " not in row["note"] else []
    note = "; ".join(part for part in [*remarks, assumption] if part and "n_eff" not in part)
    return {
        "iso3": row["iso3"],
        "measure": row["measure"],
        "group": "women_15_24" if group.name == "agyw" else group.name,
        "year": round(row["year"], 3),
        "estimate": row["estimate"],
        **figures,
        "survey": row["survey"],
        "source": f"{row['survey']}, {credits[row['source']]}",
        "note": note[:1].upper() + note[1:],
    }


def _uncertainty(row: Row, sizes: UsualSizes) -> tuple[Row, str]:
    """The columns that say how sure a row is, and what was assumed for them."""
    is_calibration_weight = "emod_" in row["source"]
    if row["measure"] == "prevalence" and not is_calibration_weight and pd.notna(row["n"]):
        # An interval on the logit scale does not suit a few positives, and none have no interval.
        effective = min(row["n_eff"], row["n"])
        if row["estimate"] * effective <= _FEW_POSITIVES:
            return {"tested": round(effective)}, "few positives, so fitted as counts in the effective sample"
    if pd.notna(row["low"]):
        return {"low": row["low"], "high": row["high"]}, ""
    if row["measure"] == "incidence":
        return _assumed_interval(row, sizes)
    if pd.notna(row["se"]):
        return {"se": row["se"]}, ""
    if pd.notna(row["n"]) and (is_calibration_weight or pd.isna(row["n_eff"])):
        return {"tested": row["n"], "design_effect": _DESIGN_EFFECT}, "design effect assumed"
    if pd.notna(row["n_eff"]):
        said = "the effective sample size is the second source's calibration weight" if is_calibration_weight else ""
        return {"tested": round(row["n_eff"])}, said
    if row["measure"] == "prevalence":
        clustering = {"design_effect": _DESIGN_EFFECT} if row["oldest"] - row["youngest"] > 4 else {}
        return {"tested": round(sizes.people(row), -1), **clustering}, "sample size assumed, from other surveys"
    ages = "all ages" if row["youngest"] == 15 and row["oldest"] >= 49 else "some ages"
    return {"tested": _WITH_HIV[ages] * len(_SEXES[row["sex"]])}, "sample size assumed"


def _assumed_interval(row: Row, sizes: UsualSizes) -> tuple[Row, str]:
    """The exact Poisson interval of an incidence, had its survey been of the usual size."""
    share = min(1, sizes.people(row) / sizes.people({"sex": "both", "youngest": 15, "oldest": 49}))
    person_years = share * sizes.person_years
    events = row["estimate"] * person_years
    low, high = gamma.ppf([0.025, 0.975], [events, events + 1]) / person_years
    return {"low": round(low, 5), "high": round(high, 5)}, "interval assumed, from other surveys"
