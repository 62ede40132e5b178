"""The countries that come with the package, and the script that makes their tables."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from prepcal.calibrate import InputError, init, list_studies, load_study
from prepcal.calibrate.studies.generated import generated_studies
from prepcal.calibrate.studies.settings import find_study, read_settings
from prepcal.calibrate.surveillance.places import country_name
from prepcal.core.groups import Group
from prepcal.models.national import studies
from prepcal.models.national.studies import Country, country_with

INDEX = pd.read_csv(Path(studies.__file__).with_name("index.csv")).query("listed != 'never'")
WITHOUT_SURVEYS = {"Central African Republic", "Eritrea", "Guinea-Bissau", "South Sudan"}


@pytest.fixture(scope="module")
def countries():
    return [country_with(code) for code in INDEX["un_code"]]


def written(country, folder):
    for path, content in country.files().items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return folder


def test_the_list_stays_short_and_keeps_the_released_names(prepcal):
    released = {f"national-{name}" for name in ("eswatini", "malawi", "south-africa", "zimbabwe")}
    assert {name for name in list_studies() if name.startswith("national")} == released
    assert len(list_studies(all=True)) - len(list_studies()) == 34
    assert "kenya" in prepcal("list", "--all").out.partition("national-ghana")[2].partition("national-mali")[0]


def test_the_tables_are_small():
    assert sum(file.stat().st_size for file in Path(studies.__file__).parent.rglob("*.csv")) < 2e6


def test_names_codes_and_places_agree_with_iso_3166():
    import pycountry

    for row in INDEX.itertuples():
        assert pycountry.countries.get(alpha_3=row.iso3).numeric == f"{row.un_code:03}"
        assert country_name(row.place) == country_name(row.iso3)
    names = [name for study in generated_studies().values() for name in (study.name, *study.aliases)]
    assert len(INDEX) == 38 and len(set(names)) == len(names)


@pytest.mark.parametrize("name", ["national-civ", "National-CIV", "national-Côte d'Ivoire", "national-ivory-coast"])
def test_a_country_answers_to_its_code_and_other_spellings(name):
    assert find_study(name) == find_study("national-cote-divoire")


@pytest.mark.parametrize("name", ["national-kenia", "Kenya", "KEN"])
def test_a_near_miss_suggests_the_country(name):
    with pytest.raises(InputError, match="Did you mean 'national-kenya'"):
        find_study(name)


def test_a_folder_of_the_same_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init("national-ken", "national-ghana")
    assert read_settings(find_study("national-ghana")).place == "Kenya"


def test_init_writes_a_plain_study_that_is_the_built_in_one(tmp_path):
    copy, builtin = load_study(init("national-sen", tmp_path / "mine")), load_study("national-sen")
    assert (copy.name, builtin.name, copy.settings.place) == ("mine", "national-senegal", "Senegal")
    assert copy.targets == builtin.targets and copy.priors.names == builtin.priors.names


def test_the_manuals_study_is_eswatini_without_its_later_targets():
    earlier, whole = (
        pd.read_csv(find_study(name) / "targets.csv") for name in ("national-eswatini-2020", "national-swz")
    )
    assert earlier["estimate"].tolist() == whole.query("year < 2020")["estimate"].tolist()
    assert "SHIMS3 2021" in set(whole["survey"]) - set(earlier["survey"])


def test_a_temporary_folder_that_was_cleared_away_is_made_again():
    (find_study("national-togo") / "study.toml").unlink()
    assert read_settings(find_study("national-togo")).place == "Togo"


def test_every_target_is_credited_and_no_survey_counts_a_person_twice(countries):
    for country in countries:
        table = pd.concat([country.surveys, country.art, country.antenatal, country.key_populations])
        assert table["source"].notna().all() and set(table["place"]) == {country.place}
        fitted = table.loc[table["weight"] != 0]
        assert not fitted.duplicated(["measure", "group", "year"]).any()
        for _, survey in fitted.groupby(["measure", "survey"]):
            people = [Group.parse(group).members for group in survey["group"]]
            assert sum(map(len, people)) == len(set().union(*people))


def test_only_a_country_with_no_survey_fits_the_official_estimates(countries):
    assert {country.place for country in countries if country.surveys.empty} == WITHOUT_SURVEYS
    assert read_settings(find_study("national-eri")).official == "fitted"
    assert read_settings(find_study("national-nga")).official == "shown"


def test_each_countrys_tables_are_of_one_population(countries):
    """They come from three publishers, so a row under the wrong country or in the wrong unit would show."""
    for country in countries:
        adults = country.population.query("year == 2020 and age != '10-14'")["thousands"].sum() * 1000
        official = country.official.query("year == 2020").drop_duplicates("measure").set_index("measure")["estimate"]
        with_hiv = float(official["plhiv"])
        assert 0.8 < 100 * with_hiv / adults / float(official["prevalence"]) < 1.5, country.place
        assert 0.2 < country.art.query("year == 2022")["estimate"].sum() / with_hiv < 1.05, country.place
        assert not (country.regions["art_coverage"] > 1).any()
        np.testing.assert_allclose(country.behaviour[["no_sex", "cohabiting", "non_regular"]].sum(axis=1), 1)


def test_what_is_not_a_countrys_own_is_called_assumed():
    angola, kenya, zambia = map(country_with, (24, 404, 894))
    assert angola.sources["cost_per_daly"].startswith("Assumed") and "Ochalek" in kenya.sources["cost_per_daly"][:7]
    assert zambia.behaviour["source"][0].startswith("Assumed") and kenya.behaviour["source"][0].startswith("SHIPP")
    study = load_study("national-kenya")
    assert study.model.chosen["cost_per_daly"] == round(0.47 * 1941)
    assert study.priors["art_cost"].median == pytest.approx(193, rel=0.01)
    assert country_with(840) is None


def test_a_country_can_be_made_of_other_parts(tmp_path):
    kenya = country_with(404)
    surveys = kenya.surveys.query("survey == 'KAIS 2012'").assign(survey="=1+1", place="Nyanza")
    own = pd.DataFrame([{"name": "art_cost", "estimate": 120, "source": "Made up"}])
    study = load_study(
        written(Country("nyanza", "Nyanza", kenya.population, surveys=surveys, parameters=own), tmp_path)
    )
    assert len(study.targets) == len(surveys) and study.priors["art_cost"].median == 120
    assert "'=1+1" in (tmp_path / "targets.csv").read_text()
    assert b'official = "fitted"' in replace(kenya, surveys=pd.DataFrame()).files()["study.toml"]


@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.slow) for name in INDEX["name"]])
def test_every_country_loads_with_no_warning(name):
    study = load_study(name)
    assert [notice.code for notice in study.notices if notice.severity != "note"] == (
        ["official.no_survey"] if study.settings.place in WITHOUT_SURVEYS else []
    )
    for level in study.model.strata.regions.levels.values():
        assert all(shares.risk.min() >= 0 for shares in level.shares.values())


def test_listing_every_country_imports_no_model():
    code = "import sys; from prepcal import calibrate; calibrate.list_studies(all=True); print('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "False"
