"""Starting a study from a Spectrum file, and adding one to a study."""

import tomllib
from collections import Counter

import pandas as pd
import pytest
from spectrum_files import MALAWI, File, epp_set, survey, workset

from prepcal import calibrate
from prepcal.calibrate import InputError, Selection
from prepcal.calibrate.surveillance.spectrum.merging import merge_rows
from prepcal.core.groups import Group
from prepcal.diagnostics.text.files import as_csv


def start(file, folder):
    return calibrate.init(file.save(folder), folder / "study")


def settings_of(study):
    return tomllib.loads((study / "study.toml").read_text(encoding="utf-8"))


def origins(study):
    return pd.read_csv(study / "sources.csv").groupby("part")["from"].agg(set).to_dict()


def fitted(study, measure, group):
    rows = (
        each for each in study.targets if each.is_fitted and (each.query.measure, each.query.group) == (measure, group)
    )
    return sorted((each.query.start, round(each.estimate, 4)) for each in rows)


@pytest.fixture(scope="module")
def haiti(tmp_path_factory):
    """The study of a country that has no built-in one."""
    file = File(first=1980).antenatal({2019: (900, 20, 100), 2020: (900, 10, 100)})
    return file, start(file, tmp_path_factory.mktemp("haiti"))


def test_a_country_with_no_built_in_study_has_the_file_s_figures(haiti):
    file, folder = haiti
    study = calibrate.load_study(folder)
    assert not [notice for notice in study.notices if notice.severity != "note"]
    assert fitted(study, "prevalence", "women_25_29") == [(2012.5, 0.13)]
    assert fitted(study, "on_art", "women_15_plus")[-1] == (2022, 170_000)
    population = pd.read_csv(folder / "series/population.csv").set_index(["year", "sex", "age"])["thousands"]
    at_year_ends = file.population[1, 20:25, 34:36].sum(axis=0)
    assert population[2015, "women", "20-24"] == pytest.approx(at_year_ends.mean() / 1000, rel=1e-5)
    assert population[2050, "women", "20-24"] / population[2015, "women", "20-24"] == pytest.approx(1.02**35, rel=1e-3)
    assert set(pd.read_csv(folder / "series/fertility.csv").query("age == '20-24'")["rate"]) == {5 * 0.25 / 5}
    history = pd.read_csv(folder / "series/natural_history.csv").set_index(["quantity", "sex", "age", "cd4"])["value"]
    assert history["progression", "women", "25-34", "350-499"] == 0.21
    assert origins(folder)["Key populations"] == {"None available"}


def test_spectrum_s_results_are_official_estimates_and_not_targets(haiti):
    _, folder = haiti
    official = pd.read_csv(folder / "official.csv").set_index(["measure", "group", "year"]).sort_index()
    assert official.loc[("prevalence", "women", 2021), ["estimate", "timing"]].tolist() == [12, "year-end"]
    assert official.loc[("incidence", "women", 2021), "estimate"] == pytest.approx(1000 * 0.006 * 1.02 / 0.88, rel=1e-3)
    assert official.index.get_level_values("year").max() == 2021
    assert "official" not in settings_of(folder)


def test_the_built_in_study_fills_gaps_and_no_survey_is_there_twice(tmp_path):
    file = File(country=MALAWI, first=1980, people=150_000)
    folder = start(file.surveys(survey("EDS 2011", 2011), survey("Impact assessment", 2016, 20)), tmp_path)
    study = calibrate.load_study(folder)
    built_in = calibrate.load_study("national-malawi")
    expected = dict(fitted(built_in, "prevalence", "women_25_29")) | {2010.67: 0.13, 2016.25: 0.23}
    assert fitted(study, "prevalence", "women_25_29") == sorted(expected.items())
    counted = Counter(
        (each.query.measure, each.query.start, person)
        for each in study.targets
        if each.is_fitted
        for person in Group.parse(each.query.group).members
    )
    assert max(counted.values()) == 1
    assert fitted(study, "on_art", "men_15_plus")[-2:] == [
        (2022, 85_000),
        fitted(built_in, "on_art", "men_15_plus")[-1],
    ]
    assert origins(folder)["Household surveys"] == {"Spectrum file", "Built-in study"}


@pytest.mark.parametrize(("region", "place"), [("Northern", "Northern"), ("", "Part of Malawi")])
def test_a_province_has_none_of_its_country_s_data(tmp_path, region, place):
    folder = start(File(country=MALAWI, region=region, people=20_000), tmp_path)
    assert pd.read_csv(folder / "targets.csv")["source"].str.contains("made-up.PJNZ").all()
    assert not (folder / "regions.csv").exists()
    assert settings_of(folder)["place"] == place
    assert origins(folder)["Threshold for a DALY"] == {"Built-in study"}


def test_with_no_survey_the_official_estimates_are_fitted(tmp_path):
    assert settings_of(start(File().surveys(), tmp_path))["official"] == "fitted"


def test_a_concentrated_epidemic_is_warned_of_or_with_no_survey_refused(tmp_path, caplog):
    file = File(first=1980)
    file.xml = workset(epp_set("Sex workers", surveys=[("IBBS", 2015, 20, 2)], mode="HSS"), kind="CONCENTRATED")
    assert settings_of(start(file, tmp_path))["caveats"][0] == caplog.messages[0]
    with pytest.raises(InputError) as error:
        calibrate.init(file.surveys().save(tmp_path), tmp_path / "refused")
    assert error.value.notices[0].code == "spectrum.concentrated_refused"
    assert not (tmp_path / "refused").exists()


def test_the_same_file_adds_nothing_and_nor_does_what_data_printed_of_it(haiti, tmp_path):
    file, folder = haiti
    renamed = file.save(tmp_path, "renamed.PJNZ")
    (tmp_path / "printed.csv").write_bytes(as_csv(calibrate.data(renamed).table))
    stored = calibrate.load_study(calibrate.load_study(folder))
    again = calibrate.load_study(stored, data=[renamed, tmp_path / "printed.csv"])
    assert (again.targets, again.added) == (stored.targets, [])


def test_next_year_s_file_revises_and_adds(haiti, tmp_path):
    file = File(run_in=2023).on_art({year: 6000 * (year - 2004) for year in range(2005, 2023)})
    file.surveys(survey("2012 EDS", 2012, 11), survey("PHIA 2022", 2022, 6))
    file.antenatal({2019: (900, 20, 100), 2020: (900, 15, 100), 2021: (900, 5, 100)})
    study = calibrate.load_study(calibrate.load_study(haiti[1]), data=file.save(tmp_path))
    assert fitted(study, "prevalence", "women_25_29") == [(2012.5, 0.14), (2022.5, 0.09)]
    assert fitted(study, "prevalence", "pregnant_women") == [(2019.5, 0.12), (2020.5, 0.115), (2021.5, 0.105)]
    assert fitted(study, "on_art", "men_15_plus") == [
        (year + 1, 6000 * (year - 2004)) for year in (*range(2006, 2022, 3), 2022)
    ]


def test_a_survey_whose_date_is_corrected_moves(haiti, tmp_path):
    study = calibrate.load_study(haiti[1], data=File().surveys(survey("DHS 2008", 2008)).save(tmp_path))
    assert fitted(study, "prevalence", "women_25_29") == [(2008.5, 0.13)]


def test_another_population_s_file_is_refused_unless_it_is_said_to_be_the_same(haiti, tmp_path):
    path = File(region="Nord").save(tmp_path)
    with pytest.raises(InputError) as error:
        calibrate.load_study(haiti[1], data=path)
    assert [notice.code for notice in error.value.notices] == ["spectrum.other_place"]
    assert calibrate.load_study(haiti[1], data=path, select=Selection(place="Nord=Haiti")).added == []


def test_a_model_with_no_bands_takes_the_total(tmp_path):
    file = File(country=72)
    file.xml = workset(epp_set("All", surveys=[("DHS 2012", 2012, 21, 1)]))
    study = calibrate.load_study("population-botswana", data=file.save(tmp_path))
    assert [(each.name, each.weight) for each in study.added] == [("prevalence adults 2012.5", 1)]


def rows(name, year, level):
    cells = {"measure": "prevalence", "survey": name, "year": year, "source": name}
    shares = {f"women_{age}_{age + 4}": level + age / 1000 for age in range(15, 50, 5)}
    return [cells | {"group": group, "estimate": share, "tested": 1000} for group, share in shares.items()]


@pytest.mark.parametrize(
    ("known", "arriving", "is_same"),
    [
        (("DHS 2015-16", 2015.96, 0.1), ("EDS 2016", 2016.5, 0.13), True),
        (("AIS 2015", 2015.6, 0.1), ("IMASIDA", 2014.5, 0.13), True),
        (("BAIS 2013", 2013.1, 0.1), ("BAIS IV", 2012.5, 0.13), True),
        (("KAIS 2012", 2012.5, 0.1), ("Survey 2013", 2013.5, 0.13), True),
        (("MPHIA 2020-21", 2020.7, 0.1), ("DHS 2004", 2004.5, 0.101), True),
        (("DHS 2015-16", 2015.96, 0.1), ("MPHIA2016", 2016.5, 0.13), False),
        (("DHS 2008", 2008.9, 0.1), ("KAIS 2007", 2007.5, 0.13), False),
        (("DHS 2010", 2010.5, 0.1), ("DHS 2015", 2015.5, 0.13), False),
    ],
)
def test_surveys_are_paired_by_figures_name_and_year(known, arriving, is_same):
    merged = merge_rows(rows(*known), rows(*arriving))
    assert len(merged.dropped) == 7 * is_same
    assert {row["year"] for row in merged.added.values()} == {known[1] if is_same else arriving[1]}


@pytest.mark.parametrize(("level", "dropped"), [(0.102, {0}), (0.13, {0, 1})])
def test_two_antenatal_series_are_joined_only_if_they_agree(level, dropped):
    cells = {"measure": "prevalence", "group": "pregnant_women"}
    known = [cells | {"year": year, "estimate": 0.1} for year in (2016.5, 2020.5)]
    assert merge_rows(known, [cells | {"year": 2016.5, "estimate": level}]).dropped == dropped


def test_a_survey_that_has_rows_under_two_names_is_revised_as_one():
    first, *rest = rows("2016 PHIA", 2016.25, 0.1)
    known = [*rest, first | {"survey": "MPHIA 2015-16"}]
    assert len(merge_rows(known, rows("PHIA", 2016.5, 0.15)).dropped) == 7
