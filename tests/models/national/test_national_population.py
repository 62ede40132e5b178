"""A country's population as people bring it. Each file is the built-in study's, edited."""

import numpy as np
import pandas as pd
import pytest

from prepcal.calibrate import InputError, init, load_study
from prepcal.calibrate.studies.settings import find_study

MALAWI = pd.read_csv(find_study("national-malawi") / "series/population.csv").drop(columns="source")
PERSONS = (1000 * MALAWI["thousands"]).round()


@pytest.fixture
def load(tmp_path):
    folder = init("national-malawi", tmp_path / "mine")

    def loading(table, has_counts=True):
        table.to_csv(folder / "series/population.csv", index=False)
        targets = pd.read_csv(folder / "targets.csv")
        general = targets[targets["group"].str.match("women|men|adults")]
        kept = general.query("year > 2015 and measure in ('prevalence', 'on_art')").groupby("measure").tail(4)
        return load_study(folder, targets=kept if has_counts else kept.query("measure != 'on_art'"))

    return loading


def doubts(study):
    return [notice for notice in study.notices if notice.severity == "warning"]


def prospects(place="Malawi"):
    """In the columns of the World Population Prospects' CSV."""
    wide = MALAWI.pivot(index=["year", "age"], columns="sex", values="thousands").reset_index()
    columns = {"LocID": len(place), "ISO3_code": "MWI", "LocTypeName": "Country/Area", "Location": place, "VarID": 2}
    columns |= {"Variant": "Medium", "Time": wide["year"], "MidPeriod": wide["year"] + 0.5, "AgeGrp": wide["age"]}
    columns |= {"AgeGrpStart": wide["age"].str[:2], "AgeGrpSpan": 5, "PopMale": wide["men"]}
    return pd.DataFrame(columns | {"PopFemale": wide["women"], "PopTotal": wide["men"] + wide["women"]})


def portal(variant="Median"):
    """In the columns of the UN's Data Portal."""
    table = MALAWI.assign(Value=PERSONS, sex=MALAWI["sex"].map({"women": "Female", "men": "Male"}))
    both = table.groupby(["year", "age"], as_index=False)["Value"].sum().assign(sex="Both sexes")
    table = pd.concat([table, both], ignore_index=True)
    columns = {"IndicatorName": "Population by 5-year age groups and sex", "IndicatorShortName": "PopByAge5AndSex"}
    columns |= {"Source": "World Population Prospects", "SourceYear": 2024, "Location": "Malawi"}
    columns |= {"TimeId": table["year"] - 1949, "Time": table["year"], "Variant": variant, "Sex": table["sex"]}
    columns |= {"AgeStart": table["age"].str[:2], "AgeEnd": table["age"].str[3:], "Age": table["age"]}
    columns |= {"EstimateMethod": np.where(table["year"] < 2024, "Interpolation", "Projection")}
    return pd.DataFrame(columns | {"Value": table["Value"]})


def changed(rows, factor):
    return MALAWI.assign(thousands=MALAWI["thousands"] * np.where(MALAWI.eval(rows), factor, 1))


@pytest.mark.parametrize(
    "table",
    [
        prospects(),
        portal(),
        MALAWI.assign(thousands=PERSONS, unit="persons"),
        MALAWI.assign(thousands=PERSONS).rename(columns={"thousands": "population"}),
        MALAWI.replace({"women": "Female", "men": "Male"}),
        MALAWI.replace({"women": "F", "men": "H"}).set_axis(["Année", "Sexe", "Tranche d'âge", "Milliers"], axis=1),
    ],
)
def test_each_form_gives_the_same_people_and_no_warning(load, table):
    study = load(table)
    series = study.model.population
    expected = MALAWI.sort_values(["year", "sex", "age"], ascending=[True, False, True])["thousands"]
    assert series(series.dates).ravel() == pytest.approx(expected.to_numpy(), rel=1e-12)
    assert not doubts(study)


@pytest.mark.parametrize(
    ("tables", "code", "column"),
    [
        ([prospects(), prospects("Mozambique")], "series.unread_labels", "Location"),
        ([portal(), portal("High-fertility")], "series.unread_labels", "Variant"),
        ([MALAWI, MALAWI.query("age == '70+'").assign(age="80+")], "series.bad_bands", None),
        ([MALAWI.query("age != '40-44'")], "series.bad_bands", None),
    ],
)
def test_what_would_be_counted_twice_or_not_at_all_is_refused(load, tables, code, column):
    with pytest.raises(InputError) as refused:
        load(pd.concat(tables))
    assert [(notice.code, notice.column) for notice in refused.value.notices] == [(code, column)]


@pytest.mark.parametrize(
    ("table", "has_counts", "code", "figures"),
    [
        (MALAWI.assign(thousands=PERSONS), True, "population_unlike_count", {"is_small": False}),
        (MALAWI.assign(thousands=PERSONS), False, "population_size", {"is_small": False}),
        (MALAWI.assign(thousands=(PERSONS / 80).round()), False, "population_size", {"is_small": False}),
        (changed("year > 0", 1e-3), True, "population_unlike_count", {"is_small": True}),
        (MALAWI.rename(columns={"thousands": "persons"}), False, "population_size", {"is_small": True}),
        (changed("year == 2020 & age == '30-34'", 10), True, "population_jumps", {"years": [2015, 2020]}),
        (changed("year >= 2030", 2), True, "population_jumps", {"labels": [], "years": [2025, 2030]}),
    ],
)
def test_a_population_that_cannot_be_believed_is_warned_of(load, table, has_counts, code, figures):
    [notice] = doubts(load(table, has_counts))
    assert notice.code == f"series.{code}" and figures.items() <= notice.figures.items()
    assert "series/population.csv" in str(notice)


@pytest.mark.parametrize(
    "table", [changed("year > 0", 1 / 80), changed("year > 0", 11.3), changed("year == 1995", 0.66)]
)
def test_a_small_country_a_large_one_and_a_catastrophe_are_believed(load, table):
    assert not doubts(load(table, has_counts=False))


def test_a_note_says_what_stands_in_for_children(load):
    notices = load(MALAWI.query("age != '10-14'")).notices
    assert [notice.code for notice in notices if notice.file == "series/population.csv"] == ["series.no_children"]
