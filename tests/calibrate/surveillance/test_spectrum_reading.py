"""A Spectrum file's data as targets."""

import numpy as np
import pytest
from spectrum_files import File, band, epp_set, survey, workset, zipped

from prepcal import calibrate
from prepcal.calibrate import InputError, Selection
from prepcal.calibrate.surveillance.spectrum import Projection
from prepcal.calibrate.surveillance.spectrum.inputs import (
    carried_on,
    natural_history_rows,
    official_rows,
    population_rows,
)


def read(file, folder, **select):
    reading = calibrate.data(file.save(folder), Selection(**select))
    return reading.table, {notice.code.removeprefix("spectrum.") for notice in reading.notices}


def men_on_art(table):
    return table.query("group == 'men_15_plus'").set_index("year")["estimate"].to_dict()


@pytest.mark.parametrize("layout", ["MV3", "MV4", "MV5"])
def test_surveys_in_use_are_read_from_each_layout(tmp_path, layout):
    surveys = survey("2005 AIS", 2005, used=0), survey("DHS", 2010, 12), survey("2015-16 PHIA", 2016, 20)
    table, codes = read(File().surveys(*surveys, layout=layout), tmp_path, group="women_25_29")
    assert table[["survey", "year", "estimate"]].to_numpy().tolist() == [
        ["DHS 2010", 2010.5, 0.15],
        ["2015-16 PHIA", 2016, 0.23],
    ]
    assert table["low"][0] == pytest.approx(band(15)[1] / 100, rel=1e-5)
    assert "survey_not_in_use" in codes


def test_a_band_with_no_positives_is_told_from_one_not_surveyed_though_n_is_a_population(tmp_path):
    name, year, used, bands = survey("DHS", 2010, men_20_24=[0, 0, 0, 0], men_25_29=[-100, -100, -100, -1])
    bands = {key: [*figures[:3], 80 * figures[3]] for key, figures in bands.items()}
    bands["men", "15-19"] = [0, 0, 0, 40_000]
    table = read(File().surveys((name, year, used, bands)), tmp_path)[0].set_index("group")
    assert table.loc["men_15_19", ["estimate", "tested"]].tolist() == [0, 500]
    assert not {"men_20_24", "men_25_29"} & set(table.index)


def test_few_positives_are_counts_in_the_sample_that_the_interval_implies(tmp_path):
    table, _ = read(File().surveys(survey("DHS", 2010, men_15_19=band(0.4, size=70_000))), tmp_path, group="men_15_19")
    assert table[["estimate", "tested"]].to_numpy().tolist() == [[0.004, 1000]]


def test_coverage_goes_by_its_own_names_and_takes_its_survey_s_date(tmp_path):
    totals = (
        "PHIA 2020",
        2020,
        1,
        {("women", "15-49"): band(80), ("both", "15-49"): band(75), ("men", "50+"): band(85)},
    )
    file = File().surveys(survey("DHS 2004", 2004), survey("2020-21 PHIA", 2020, 14))
    table, _ = read(file.surveys(totals, stem="ARTCovSurvey", layout="MV2"), tmp_path, measure="art_coverage")
    assert table.set_index("group")["estimate"].to_dict() == {"men_50_plus": 0.85, "women": 0.8}
    assert set(zip(table["survey"], table["year"], strict=True)) == {("2020-21 PHIA", 2021)}


@pytest.mark.parametrize(("year", "dated"), [(2014, 2014.5), (1990, 2010.5)])
def test_a_name_and_a_year_that_disagree_are_warned_of(tmp_path, year, dated):
    table, codes = read(File().surveys(survey("DHS 2010", year)), tmp_path, measure="prevalence")
    assert set(table["year"]) == {dated}
    assert "name_and_year" in codes


def test_a_survey_in_two_slots_is_read_once(tmp_path):
    table, codes = read(File().surveys(survey("DHS", 2010), survey("Copy", 2011)), tmp_path, measure="prevalence")
    assert len(table) == 14
    assert "survey_entered_twice" in codes


@pytest.mark.parametrize("percent_in", [(), (2020, 2021, 2022, 2023)])
def test_targets_for_art_are_not_data(tmp_path, percent_in):
    figures = {2018: 1000, 2019: 2000, 2020: 80, 2021: 85, 2022: 90, 2023: 95}
    table, codes = read(File(run_in=2022).on_art(figures, percent_in), tmp_path)
    assert men_on_art(table) == {2019: 1000, 2020: 2000} | ({} if percent_in else {2021: 80, 2022: 85})
    assert "art_targets" in codes


@pytest.mark.parametrize(("version", "columns"), [("6.2", [15]), ("6.19", [15, 16]), ("5.74 Beta 6", [15, 16])])
def test_percentages_become_spectrum_s_own_numbers_at_the_year_s_end(tmp_path, version, columns):
    file = File(version=version).on_art({2015: 50, 2016: 900}, percent_in=[2015])
    expected = file.with_hiv[0][:, columns].sum(axis=0).mean() / 2
    assert men_on_art(read(file, tmp_path)[0]) == {2016: pytest.approx(expected, rel=1e-4), 2017: 900}
    del file.blocks["OnARTBySingleAge MV"]
    assert men_on_art(read(file, tmp_path)[0]) == {2017: 900}


@pytest.mark.parametrize(("flag", "expected"), [(None, 880), (1, 880), (0, 1100)])
def test_patients_from_elsewhere_are_added_before_the_factor(tmp_path, flag, expected):
    file = File().on_art({2015: 1000})
    file.blocks["AdultARTAdjFactor"] = [[], file.series(0.8), file.series(1)]
    file.blocks["AdultPatsAllocToFromOtherRegion"] = [[], file.series(100), file.series(0)]
    if flag is not None:
        file.blocks["AdultARTAdjFactorFlag"] = [[flag]]
    assert men_on_art(read(file, tmp_path)[0]) == {2016: expected}


def test_art_is_thinned_and_a_number_beyond_those_with_hiv_is_only_shown(tmp_path):
    file = File().on_art(dict.fromkeys(range(2004, 2015), 1000) | {2015: 10**7})
    table, codes = read(file, tmp_path, group="men_15_plus")
    assert table.query("weight > 0")["year_as_published"].tolist() == ["2006", "2009", "2012", "2014"]
    assert "more_on_art_than_with_hiv" in codes


@pytest.mark.parametrize("layout", ["MV", "MV2", "MV4"])
def test_antenatal_prevalence_counts_those_who_knew(tmp_path, layout):
    file = File().antenatal({2018: (900, 20, 100), 2019: (900, 20, -9999)}, layout)
    table, codes = read(file, tmp_path, group="pregnant_women")
    assert table[["year", "estimate", "tested"]].to_numpy().tolist() == [[2018.5, 0.12, 1000]]
    assert "antenatal_incomplete" in codes


@pytest.mark.parametrize("is_old", [False, True])
def test_epp_s_regions_make_a_whole_only_where_all_have_a_figure(tmp_path, is_old):
    file = File().surveys()
    file.xml = workset(
        epp_set(
            "Urban", 1000, [("AIS", 2009, 20, 2), ("DHS", 2015, 9, 1)], {2016: (30, 100), 2017: (9, 50)}, is_old=is_old
        ),
        epp_set("Rural", 3000, [("AIS", 2009, 10, 1)], {2016: (0, 200)}, is_old=is_old),
    )
    table, codes = read(file, tmp_path, measure="prevalence")
    assert table[["group", "year", "estimate"]].to_numpy().tolist() == [
        ["adults", 2009.5, 0.125],
        ["pregnant_women", 2016.5, 0.1],
    ]
    assert (table["high"][0] - table["low"][0]) / 3.92 == pytest.approx(np.hypot(0.005, 0.0075), rel=0.01)
    assert {"surveys_partial", "census_partial"} <= codes
    assert read(file, tmp_path, place="urban", group="adults")[0]["estimate"].tolist() == [0.2, 0.09]


def test_epp_s_total_is_not_fitted_beside_the_same_survey_s_bands(tmp_path):
    file = File()
    file.xml = workset(epp_set("All", surveys=[("", 2013, 12, 1)], is_old=True))
    table, _ = read(file, tmp_path, measure="prevalence")
    assert table.query("group == 'adults'")[["survey", "weight"]].to_numpy().tolist() == [["DHS 2012", 0]]
    assert read(file, tmp_path, group="adults")[0]["weight"].tolist() == [1]


def test_sites_come_on_request_and_an_entry_that_is_left_out_is_no_positives(tmp_path):
    file = File()
    file.xml = workset(epp_set("All", sites={"Clinic": {2001: (0, 300), 2003: (5, 200)}}))
    assert "sites_left_out" in read(file, tmp_path)[1]
    table, _ = read(file, tmp_path, measure="site_prevalence")
    assert table[["place", "year", "estimate"]].to_numpy().tolist() == [["Clinic", 2001.5, 0], ["Clinic", 2003.5, 0.05]]


def test_a_province_s_rows_are_not_its_country_s(tmp_path):
    assert set(read(File(region="Nord"), tmp_path)[0]["place"]) == {"Nord"}
    assert set(read(File(), tmp_path, place="HTI")[0]["place"]) == {"Haiti"}
    with pytest.raises(InputError) as error:
        read(File(region="Nord"), tmp_path, place="Haiti")
    assert error.value.notices[0].code == "surveillance.no_such_place"


def test_case_spaces_line_ends_and_the_zip_s_name_do_not_matter(tmp_path):
    members = File().members()
    content = members["a file.DP"].replace(b"PrevSurveyName", b"PrevSUrvey Name").replace(b"\r\n", b",,,\n")
    members = {"in/b.pjn": members["a file.PJN"], "in/b.dp": content, "__MACOSX/in/._b.dp": b"\0"}
    table = calibrate.data(zipped(tmp_path / "download.zip", members)).table
    assert table.drop(columns="source").equals(read(File(), tmp_path)[0].drop(columns="source"))


def test_the_oldest_layouts_give_the_same_inputs(tmp_path):
    new = File(version="5.562")
    old = File(version="5.562")
    men, women = old.population
    del old.blocks["BigPop MV3"], old.blocks["NewInfectionsBySingleAge MV"]
    old.blocks["BigPop MV2"] = [[], *men, *men / 4, *men * 0.75, *women, *women / 4, *women * 0.75]
    for months in ("0to6", "7to12", "Gt12"):
        old.blocks[f"AdultMortByCD4WithART{months} MV"] = [[], *old.blocks.pop(f"AdultMortByCD4WithART{months} MV2")]
    old.blocks |= {"IncidenceByFit MV3": [old.series(9), old.series(0.5)], "IncidenceOptions MV": [[1]]}
    new, old = Projection(new.save(tmp_path, "new.PJNZ")), Projection(old.save(tmp_path, "old.PJNZ"))
    assert np.array_equal(old.population, new.population)
    assert natural_history_rows(old) == natural_history_rows(new)
    assert {row["estimate"] for row in official_rows(old).rows if row["measure"] == "incidence"} == {5}


def test_later_blocks_change_mortality(tmp_path):
    file = File()
    file.blocks["MortalityRatesMultiplier MV"] = [[2]]
    file.blocks["AdultNonAIDSExcessMort MV"] = [[rate] * 28 for rate in (0.1, 0.2, 0.3, 0.4)]
    rows = natural_history_rows(Projection(file.save(tmp_path))).rows
    rates = {(row["quantity"], row["sex"]): row["value"] for row in rows if row["cd4"] == "0-49"}
    assert rates["mortality_off_art", "women"] == pytest.approx(0.7 / 4 + 0.3)
    assert rates["mortality_on_art_later", "men"] == pytest.approx(2 * 0.7 / 50 + 0.2)
    assert rates["progression", "men"] == 0


def test_a_stable_population_is_carried_on_at_its_own_rate():
    assert carried_on(File(final=2020).population, 30) == pytest.approx(File(final=2050).population, rel=1e-4)


def test_last_years_that_only_repeat_a_population_are_carried_on_too(tmp_path):
    file = File(version="5.74")
    file.population[..., 21:] = file.population[..., 20:21]
    file.blocks["BigPop MV3"] = [[], *file.population[0], *file.population[1]]
    found = population_rows(Projection(file.save(tmp_path)), range(2020, 2026))
    figures = [row["thousands"] for row in found.rows if (row["sex"], row["age"]) == ("men", "20-24")]
    assert figures[-1] / figures[0] == pytest.approx(1.02**5, rel=1e-4)
    assert found.notices[0].figures["last"] == 2020


def test_a_survey_of_only_some_regions_is_noted_though_its_year_has_a_whole_one(tmp_path):
    file = File().surveys()
    whole = ("AIS", 2009, 10, 1)
    file.xml = workset(epp_set("Urban", 1000, [whole, ("DHS", 2009, 9, 1)]), epp_set("Rural", 3000, [whole]))
    table, codes = read(file, tmp_path, measure="prevalence")
    assert table["estimate"].tolist() == [0.1]
    assert "surveys_partial" in codes
