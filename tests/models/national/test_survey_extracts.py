"""How scripts/country_tables turns a survey's overlapping rows into targets. Every figure here is made up."""

import runpy
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts/country_tables/surveys.py"))
COLUMNS = "measure,sex,age,estimate,low,high,n_eff,n,note"
BANDS = [(sex, f"{age}-{age + 4}") for sex in ("women", "men") for age in range(15, 65, 5)]
# What sizes are assumed from: 500 in each band, and 0.004 / (0.00392 / 3.92)^2 = 4,000 person-years.
USUAL = [f"prevalence,{sex},{age},0.1,0.08,0.12,500,600," for sex, age in BANDS]
USUAL.append("incidence,both,15-49,0.004,0.00204,0.00596,,,")


def targets(*rows, year_basis="fieldwork"):
    def survey(name, lines):
        return pd.read_csv(StringIO("\n".join([COLUMNS, *lines])), dtype={"note": str}).assign(survey=name)

    table = pd.concat([survey("PHIA", USUAL), survey("DHS", rows)], ignore_index=True)
    table = table.assign(iso3="XYZ", year=2010.0, year_basis=year_basis, se=float("nan"), source="eppasm_nat")
    return {row["group"]: row for row in SCRIPT["survey_targets"](table, {"eppasm_nat": ""}) if row["survey"] == "DHS"}


def test_bands_are_fitted_and_their_total_is_only_shown_at_mid_year():
    found = targets(*USUAL[:20], "prevalence,both,15-49,0.1,0.09,0.11,,,", "prevalence,men,10-14,0.01,0,0.02,,,")
    assert len(found) == 21 and [group for group, row in found.items() if "weight" in row] == ["adults"]
    assert targets(USUAL[0], year_basis="label")["women_15_19"]["year"] == 2010.5


def test_totals_are_fitted_in_place_of_a_few_bands_and_a_peak_is_never_fitted():
    totals = ("prevalence,women,15-49,0.03,,,,,", "prevalence,men,15-49,0.02,,,,,", "prevalence,both,15-49,0.025,,,,,")
    found = targets(
        *totals, "prevalence,men,20-24,0.01,,,,,", "prevalence,men,50-54,0.1,,,,,quoted because it is the peak"
    )
    assert list(found) == ["women", "men"]
    assert found["men"]["tested"] == 7 * 500 and "assumed" in found["men"]["note"]


def test_no_positives_are_counts_and_coverage_by_age_is_pooled():
    assert targets("prevalence,men,15-19,0,,,300,450,")["men_15_19"]["tested"] == 300
    [pooled] = targets("art_coverage,men,15-19,0.2,,,10,20,", "art_coverage,men,20-24,0.6,,,30,40,").values()
    assert (pooled["group"], pooled["estimate"], pooled["tested"]) == ("men_15_24", 0.5, 40)
    assert targets("art_coverage,both,15-64,0.5,,,,,self-report only")["adults_15_64"]["weight"] == 0


def test_an_incidence_with_no_interval_gets_the_exact_one_of_a_usual_survey():
    parts = ("incidence,men,15-49,0,,,,,", "incidence,women,15-49,0.006,,,,,")
    [row] = targets(*parts, "incidence,both,15-49,0.003,,,,,").values()
    assert stats.poisson.sf(11, 4000 * row["low"]) == pytest.approx(0.025, abs=0.001)
    assert stats.poisson.cdf(12, 4000 * row["high"]) == pytest.approx(0.025, abs=0.001)
