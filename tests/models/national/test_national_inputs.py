"""What a stranger brings to the national model. Every figure here is made up."""

import numpy as np
import pandas as pd
import pytest

from prepcal.calibrate import InputError, Selection, init, load_study
from prepcal.calibrate.studies.loading import study_files

HEADER = "programme,product,group,start,coverage,end\n"


@pytest.fixture
def folder(tmp_path):
    return init("national-malawi", tmp_path / "mine")


def with_file(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return load_study(folder)


def test_a_survey_that_a_models_repository_passed_on_is_not_called_that_models_estimate(folder):
    row = "measure,group,year,estimate,low,high,source\nprevalence,women,2016,0.1,0.09,0.11,{}\n"
    for source, is_modelled in (("DHS 2016 via someone/Thembisa", False), ("Thembisa 4.7 via someone/tables", True)):
        notes = " ".join(with_file(folder, "targets.csv", row.format(source)).notes)
        assert ("another model's estimates" in notes) == is_modelled


def test_a_strangers_overlapping_rows_are_fitted_once(folder):
    groups = ["adults", "women", "men", "agyw", "women_25_49", "men_15_24"]
    rows = "".join(f"prevalence,{group},2021.5,0.1,0.08,0.12\n" for group in groups)
    study = with_file(folder, "targets.csv", f"measure,group,year,estimate,low,high\n{rows}")
    assert [t.query.group for t in study.targets if t.is_fitted] == ["men", "agyw", "women_25_49"]
    assert sum("count the same people" in note for note in study.notes) == 3


def test_rows_get_the_usual_errors_unless_they_state_their_own_and_read_back_alike(folder):
    study = with_file(
        folder,
        "targets.csv",
        "measure,group,year,estimate,se,tested,extra_sd\n"
        "prevalence,women_20_24,2016,0.1,0.01,,\n"
        "prevalence,women_25_29,2016,0.2,,500,\n"
        "prevalence,men_15_19,2016,0.01,,500,\n"
        "prevalence,men_20_24,2016,0.05,0.01,,0\n"
        "prevalence,fsw,2016,0.5,,300,\n"
        "prevalence,pregnant_women,2016,0.1,,90000,\n"
        "on_art,women_15_plus,2017,400000,,,\n",
    )
    assert [(t.form, t.extra_sd, t.shared_error, t.sd) for t in study.targets] == [
        ("interval", "band_error", "error_prevalence_2016", 0),
        ("interval", "band_error", "error_prevalence_2016", 0),
        ("binomial", 0, "error_prevalence_2016", 0),
        ("normal", 0, "", 0),
        ("interval", "local_error", "", 0),
        ("probit", 0, "", "antenatal_error"),
        ("lognormal", 0, "", 0.075),
    ]
    assert study.targets[5].se == pytest.approx(0.001)
    assert study.targets[0].bounds == pytest.approx((0.082, 0.121), abs=1e-3)
    assert load_study(study).targets == study.targets


def test_a_stored_study_can_take_a_kind_of_survey_that_it_did_not_have(folder):
    header = "measure,group,year,estimate,low,high\n"
    study = with_file(folder, "targets.csv", f"{header}prevalence,women,2016,0.13,0.12,0.14\n")
    (folder / "later.csv").write_text(f"{header}incidence,women,2021,0.005,0.004,0.006\n", encoding="utf-8")
    assert load_study(study, data=folder / "later.csv").targets[-1].extra_sd == "incidence_error"


def test_targets_left_over_from_another_country_are_named(folder):
    zambia = "measure,group,year,estimate,low,high,place\nprevalence,women,2021.5,0.13,0.12,0.14,Zambia\n"
    (folder / "more.csv").write_text(zambia, encoding="utf-8")
    assert not any("The targets name" in note for note in load_study(folder).notes)
    assert any("), Zambia (1)" in note for note in load_study(folder, data=folder / "more.csv").notes)
    assert any("its population is that of Malawi" in note for note in with_file(folder, "targets.csv", zambia).notes)


@pytest.mark.parametrize("empty", ["", "measure,group,year,estimate,low,high\n"])
def test_with_no_surveys_one_modelled_series_is_thinned_and_fitted_with_the_numbers_on_art(folder, empty):
    (folder / "targets.csv").write_text(empty, encoding="utf-8")
    rows = [
        (indicator, unit, subgroup, "Zambia", year, "UNAIDS estimates", *figures)
        for year in range(2014, 2025)
        for indicator, unit, subgroup, figures in (
            ("HIV prevalence", "Percent", "Adults (15-49)", (11, 10, 12)),
            ("HIV prevalence", "Percent", "Females (15-24)", (5, 3, 7)),
            ("HIV incidence", "per 1000", "Adults (15-49)", (4, 3, 5)),
            ("People on ART", "Number", "Females (15+)", (600000, None, None)),
            ("People on ART", "Number", "Males (15+)", (400000, None, None)),
            ("People on ART", "Number", "Adults (15+)", (1000000, None, None)),
        )
    ]
    table = pd.DataFrame(
        rows, columns=["Indicator", "Unit", "Subgroup", "Area", "Year", "Source", "Value", "Low", "High"]
    )
    study = load_study(folder, data=table, select=Selection(place="Zambia"))
    fitted = [(target.query.measure, target.query.group) for target in study.targets if target.is_fitted]
    assert sorted(fitted) == sorted(3 * list(study.model.modelled_targets))
    assert any("another model's estimates, not surveys (3, from UNAIDS" in note for note in study.notes)


@pytest.mark.parametrize(
    ("change", "code", "figures"),
    [
        (lambda table: table.query("year < 2040"), "missing_years", {"first": 1980, "last": 2050}),
        (lambda table: table.query("age not in ('10-14', '15-19')"), "missing_ages", {"bands": ["15-19"]}),
        (lambda table: table.replace({"15-19": "15-17", "20-24": "18-24"}), "bad_age", {"label": "18-24"}),
        (lambda table: table.replace("70+", "70-74"), "last_band_closed", {"label": "70-74", "age": 70}),
        (
            lambda table: table.assign(thousands=table["thousands"].mask(table.index == 0, -500)),
            "empty_band",
            {"year": 1980, "sex": "men", "age": "10-14", "is_negative": True},
        ),
    ],
)
def test_a_population_that_will_not_do_is_refused_before_any_fit(folder, change, code, figures):
    table = change(pd.read_csv(folder / "series/population.csv"))
    with pytest.raises(InputError) as refused:
        with_file(folder, "series/population.csv", table.to_csv(index=False))
    [notice] = refused.value.notices
    assert (notice.code, notice.figures, notice.file) == (f"national.{code}", figures, "series/population.csv")


def test_older_bands_are_summed_into_the_last(folder):
    table = pd.read_csv(folder / "series/population.csv")
    oldest = table.query("age == '70+'").assign(thousands=lambda rows: rows["thousands"] / 2)
    split = pd.concat([table.query("age != '70+'"), oldest.assign(age="70-74"), oldest.assign(age="75+")])
    whole, parts = load_study(folder), with_file(folder, "series/population.csv", split.to_csv(index=False))
    one, other = (study.model.inputs.population.adults(2012.0) for study in (whole, parts))
    np.testing.assert_allclose(one, other)


@pytest.mark.parametrize(
    ("rows", "place", "words"),
    [
        ("A,ring,fsw,2027,0.4,", (2, "product"), "there is no product 'ring'"),
        ("A,oral,women_18_24,2027,0.4,", (2, "group"), "there is no group 'women_18_24'. Did you mean"),
        ("A,oral,fsw,2027,40,", (2, "coverage"), "such as 0.4 or 40%"),
        ("A,oral,fsw,,0.4,", (2, "start"), "start is blank"),
        ("A,oral,fsw,2055,0.4,", (2, "start"), "before the horizon"),
        ("A,oral,fsw,2027,0.4,2027", (2, "end"), "must be after the start"),
        ("A,oral,fsw,2027,0.2,\nA,oral,fsw,2030,0.4,", (3, None), "already gives oral to fsw"),
        ("A,oral,women,2027,0.6,\nA,lenacapavir,agyw,2030,0.6,", (3, "coverage"), "cover 120% of some people in 2030"),
    ],
)
def test_a_faulty_programme_is_refused_with_its_row(folder, rows, place, words):
    with pytest.raises(InputError, match=words) as refused:
        with_file(folder, "programmes.csv", HEADER + rows)
    [notice] = refused.value.notices
    assert notice.file.endswith("programmes.csv") and (notice.row, notice.column) == place


def test_programmes_from_a_flag_are_read_as_typed_and_kept_with_the_run(folder, tmp_path):
    file = tmp_path / "plan.csv"
    file.write_text("Programme;Product;Group;Start;Coverage\nA;LEN;Women 15-24;2027;10%\na;Oral;FSW;2028;0,4\n")
    study = load_study(folder, programmes=file)
    [offers] = study.model.offers.values()
    read = [(offer.product, offer.group, offer.start, offer.coverage) for offer in offers]
    assert read == [("lenacapavir", "women_15_24", 2027, 0.1), ("oral", "fsw", 2028, 0.4)]
    stored = with_file(folder, "programmes.csv", study_files(study)["programmes.csv"].decode())
    assert [*stored.model.programmes.rows.values()] == [*study.model.programmes.rows.values()]
    with pytest.raises(InputError, match="no table of programmes"):
        load_study("scaleup-kenya", programmes=file)
