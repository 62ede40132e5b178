"""Files in `series/`, as people lay them out. All figures are made up."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import MODEL, toy_study

from prepcal.calibrate import InputError, fit, load_study
from prepcal.calibrate.cluster.packed_study import PackedStudy
from prepcal.calibrate.studies.series_files import read_series
from prepcal.models import Series
from prepcal.models.dates import Calendar

LONG = "year,sex,value\n2000,women,0.1\n2000,men,0.2\n2010,women,0.3\n2010,men,0.6\n"
DAYS = Calendar("day", "2020-03-01")


@pytest.fixture
def read(tmp_path):
    def reading(text, calendar=None, **declared):
        (tmp_path / "art.csv").write_text(text, encoding="utf-8")
        notes = []
        return read_series(Series("art", **declared), tmp_path / "art.csv", calendar or Calendar(), notes), notes

    return reading


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "Coverage of ART\n\nYear;Sex;Coverage\n2010;Men;0,6\n2000;Men;0,2\n2000;Women;0,1\n2010; women ;0,3\n",
        "Année;Sexe;Valeur\n2000;Femmes;10\uff05\n2000;Hommes;20\uff05\n2010;Femmes;30\uff05\n2010;Hommes;60\uff05\n",
        "year,men,women\n2000,0.2,0.1\n2010,0.6,0.3\n",
        "sex,2000Q1,2010Q1\nwomen,0.1,0.3\nmen,0.2,0.6\n",
        "sex,2000,2010\nwomen,10%,30%\nmen,20%,60%\n",
        "date,sex,art,unit,source\n2000-01-01,women,10,%,a\n1 Jan 2000,men,20,percent,a\n2010-01,women,30,%,\n"
        "January 2010,men,0.6,proportion,\n",
        "year,sex,coverage_pct\n2000,women,10\n2000,men,20\n2010,women,30\n2010,men,60\n2005,men,\n2005,women,20\n",
    ],
)
def test_every_layout_gives_the_same_figures(read, text):
    series, _ = read(text, by={"sex": ["women", "men"]})
    np.testing.assert_allclose(series([2000, 2005, 2010]), [[0.1, 0.2], [0.2, 0.4], [0.3, 0.6]])


def test_a_workbook_gives_the_same_figures(read, tmp_path):
    expected, _ = read(LONG, by="sex")
    pd.read_csv(tmp_path / "art.csv").to_excel(tmp_path / "art.xlsx", index=False)
    assert (read_series(Series(by="sex"), tmp_path / "art.xlsx", Calendar(), [])(2003) == expected(2003)).all()


def test_labels_become_axes_in_the_models_order_and_ages_go_by_age(read):
    rows = [
        f"2000,{sex},{age},{size * (1 + (sex == 'm'))}"
        for age, size in [("10-14", 3), ("5-9", 2), ("<5", 1)]
        for sex in "fm"
    ]
    series, _ = read("\n".join(["year,sex,age,thousands", *rows]), by={"sex": ["m", "f"], "age": None})
    assert series.labels == {"sex": ["m", "f"], "age": ["<5", "5-9", "10-14"]}
    assert series(2000).tolist() == [[2, 4, 6], [1, 2, 3]]
    assert series(2000, sex="f", age=["10-14", "<5"]).tolist() == [3, 1]


@pytest.mark.parametrize(
    ("times", "calendar", "expected"),
    [
        (["02/03/2020", "13/03/2020"], DAYS, [1, 12]),
        (["03/02/2020", "03/13/2020"], DAYS, [1, 12]),
        (["2020-W10", "2020-W11"], DAYS, [1, 8]),
        (["1995-2000", "2000-2005"], None, [1995, 2000]),
        (["15-19", "20+"], None, [15, 20]),
    ],
)
def test_dates_and_bands_stand_for_their_starts(read, times, calendar, expected):
    series, _ = read("date,value\n" + "".join(f"{time},1\n" for time in times), calendar, stepwise=True)
    assert series.dates.tolist() == expected


@pytest.mark.parametrize(
    ("text", "declared", "code", "row", "figures"),
    [
        (LONG, {}, "series.unread_labels", None, {"labels": ["women", "men"]}),
        ("year,value\n2000,1\n2000,1\n", {}, "series.repeated", 3, {"earlier": [2], "spare_column": None}),
        ("year,a,b,value\n2000,0,1,5\n2000,0,2,6\n", {}, "series.repeated", 3, {"spare_column": "b"}),
        ("year,place,value\n2000,Kisumu,1\n2010,Siaya,2\n", {}, "series.unread_labels", None, {}),
        ("year,nchi,value\n2000,Kenya,1\n2010,Uganda,2\n", {}, "series.unread_labels", None, {}),
        ("year,value,multiplier\n2000,1,1000\n", {}, "series.unread_multiplier", None, {}),
        ("year,end_year,value\n2000,2004,1\n", {}, "series.span", 2, {}),
        ("year,value,unit\n2000,1,households\n", {"unit": "thousands"}, "series.other_unit", 2, {}),
        ("year,value\n2000-2010,1\n2005-2015,1\n", {"stepwise": True}, "series.bad_spans", None, {}),
        ("age,value\n15-19,1\n25-29,1\n", {"stepwise": True, "over": "age"}, "series.bad_spans", None, {}),
        (LONG, {"by": {"sex": ["girls", "men"]}}, "series.missing_labels", None, {"others": ["women"]}),
        (LONG + "2020,men,0.7\n", {"by": "sex"}, "series.gap_at_end", None, {"labels": ["women"], "time": 2020}),
        ("year,low,high\n2000,1,2\n", {}, "series.no_value_column", None, {}),
        ("year,value\n2000,10%\n2001,20\n", {}, "series.unmarked_percent", 3, {}),
        ("year,value,unit\n2000,1,per 100\n2001,20,per 1000\n", {}, "series.two_units", 3, {}),
        ("year,value\n2000,<0.1\n", {}, "series.only_a_limit", 2, {}),
        ("year,value\n,1\n2000,1\n", {}, "series.no_time", 2, {"text": ""}),
        ("year,value\n2000-2005,1\n", {}, "series.span", 2, {}),
        ("year,value\nJan-Mar 2016,1\n", {}, "series.span", 2, {}),
        ("date,value\n02/03/2020,1\n", {}, "dates.day_or_month_first", 2, {}),
        ("date,value\n43892,1\n", {}, "series.day_number", 2, {}),
        ("sex,2000\nwomen,1\nmen,1\nBoth sexes,2\n", {"by": "sex"}, "series.total", None, {"label": "Both sexes"}),
        ("week,value\n1,1\n2,1\n", {}, "dates.other_unit", 2, {"model_unit": "year"}),
        ("year,age,value\n2000,15-19,1\n2000,Oct-14,1\n", {"by": "age"}, "series.label_became_date", None, {}),
    ],
)
def test_a_doubtful_file_is_refused(read, tmp_path, text, declared, code, row, figures):
    with pytest.raises(InputError) as caught:
        read(text, **declared)
    found = caught.value.notices[0]
    assert (found.code, found.file, found.row) == (code, str(tmp_path / "art.csv"), row)
    assert figures.items() <= found.figures.items() and "art.csv" in str(found)


def test_nothing_is_passed_over_in_silence(read):
    text = "year,sex,value,low,unit\n2000,women,1,0,per 1000\n2000,men,2,0,per 1000\n2001,women,,,\n"
    series, notes = read(text, by={"sex": ["women"]})
    assert series(2000).tolist() == [1]
    assert [(note.code, note.figures) for note in notes] == [
        ("table.columns_ignored", {"headers": ["low"]}),
        ("series.as_written", {"unit": "per 1000"}),
        ("series.blanks", {"count": 1}),
        ("series.labels_not_used", {"dim": "sex", "labels": ["men"]}),
    ]


def by_label(labels, *columns):
    rows = zip(labels, *columns, strict=True)
    header = ",".join(["age", *(map(str, range(2000, 2000 + len(columns))) if columns[1:] else ["value"])])
    return "\n".join([header, *(",".join(f'"{cell}"' for cell in row) for row in rows)])


@pytest.mark.parametrize(
    "bands",
    [
        ["[0,5)", "[5,10)", "[10,15)", "[15,Inf)"],
        ["(0,5]", "(5,10]", "(10,15]", ">15"],
        ["moins de 5 ans", "5 à 9 ans", "10 à 14 ans", "15 ans et plus"],
        ["Y000_004", "Y005_009", "Y010_014", "Y015_999"],
        ["X0.4", "X5.9", "X10.14", "X15."],
        ["0", "1-4", "5-14", "15 and over"],
        ["0-5 months", "6-11 months", "1-4 years", "5 years and over"],
        ["0-1", "1-4", "5-14", "15+"],
        ["chini ya miaka 5", "miaka 5-9", "miaka 10-14", "miaka 15 na zaidi"],
    ],
)
def test_bands_in_any_spelling_go_by_age(read, bands):
    # The first figure is also the sum of the others, but bands that meet are no totals.
    series, notes = read(by_label([bands[at] for at in (0, 2, 3, 1)], [900, 300, 200, 400]), by="age")
    assert (series.labels["age"], series().tolist(), notes) == (bands, [900, 400, 300, 200], [])


@pytest.mark.parametrize(
    ("bands", "cause"),
    [
        (["15-19", "20-24", "25-49", "15-49"], "bands_overlap"),
        (["15-19", "19-24", "25-29"], "bands_overlap"),
        (["15+", "50+"], "bands_overlap"),
        (["de 60 a 69", "70 y más", "de 75 a 79"], "bands_overlap"),
        (["15-19", "25-29"], "bands_gap"),
        (["[0,5)", "[6,10)"], "bands_gap"),
        (["15-19", "24-20"], "band_backward"),
        (["-5-0", "1-4"], "band_backward"),
    ],
)
def test_bands_that_do_not_count_each_person_once_are_refused(read, bands, cause):
    with pytest.raises(InputError) as caught:
        read(by_label(bands, [7] * len(bands)), by="age")
    assert caught.value.notices[0].figures["cause"].code == f"series.{cause}"


@pytest.mark.parametrize(
    ("labels", "columns", "total"),
    [
        (["Femmes", "Hommes", "Ensemble"], [[3000, 2000, 5000]], "Ensemble"),
        (
            ["Jumla", "Mjini", "Vijijini"],
            [[99000, 61000, 37000], [130000, 77000, 52000], [170000, 80000, 91000]],
            "Jumla",
        ),
        (["Homens", "Mulheres", "Ambos"], [[2.9, 3.2, 6.1]], "Ambos"),
        (["15-24", "25-49", "Tous âges"], [[210, 340, 1250]], "Tous âges"),
        (["Kano", "Lagos", "Nord", "Sokoto"], [[4121, 9377, 6134, 2013], [5230, 9502, 7341, 2111]], "Nord"),
    ],
)
def test_a_total_is_known_by_its_figures(read, labels, columns, total):
    with pytest.raises(InputError) as caught:
        read(by_label(labels, *columns), by="age")
    assert (caught.value.notices[0].code, caught.value.notices[0].figures["label"]) == ("series.total", total)
    assert read(by_label(labels, *columns), by={"age": labels})[0].labels["age"] == labels


@pytest.mark.parametrize(
    ("labels", "figures", "codes"),
    [
        (["low", "middle", "high"], [0.5, 0.3, 0.2], []),
        (["low", "middle", "high"], [1, 2, 3], ["series.total"]),
        (["H5N1", "H1N1", "H3N2"], [11, 13, 47], []),
        ([">500", "350-500", "200-349", "<200"], [1, 3, 9, 27], []),
        (["women 15-24", "men 15-24", "women 25-49"], [11, 13, 47], []),
    ],
)
def test_other_labels_keep_the_files_order_and_a_likely_coincidence_is_only_warned_of(read, labels, figures, codes):
    series, notes = read(by_label(labels, figures), by="age")
    assert (series.labels["age"], [note.code for note in notes]) == (labels, codes)


def test_unrelated_figures_are_not_taken_for_totals(read):
    rng = np.random.default_rng(1)
    for count in [*range(3, 15)] * 3:
        figures = rng.lognormal(9, 1, count) * rng.lognormal(0, 0.1, (4, count))
        assert read(by_label("abcdefghijklmn"[:count], *figures.round()), by="age")[1] == []


@pytest.mark.parametrize(
    ("text", "declared", "expected"),
    [
        ("year,thousands,unit\n2000,2500,persons\n", {"column": "thousands"}, 2.5),
        ("year,value,Unité\n2000,2.5,milliers de personnes\n", {"unit": "persons"}, 2500),
        ("year,value,kipimo\n2000,2.5,millions\n", {"unit": "thousands"}, 2500),
        ("year,Population ('000)\n2000,2.5\n", {"unit": "persons"}, 2500),
        ("year,value,unit\n2000,5,per 1000 per month\n", {"unit": "per year"}, 0.06),
        ("year,value,unit\n2000,90,\uff05\n", {}, 0.9),
    ],
)
def test_a_unit_is_converted_to_the_models(read, text, declared, expected):
    assert read(text, **declared)[0](2000) == expected


@pytest.mark.parametrize(
    ("header", "times", "expected"),
    [
        ("year", ["2021", "2022"], [306, 671]),
        ("Time (weeks)", ["1", "3"], [7, 21]),
        ("time", ["week 1", "week 3"], [7, 21]),
        ("day", ["0-6", "7-13"], [0, 7]),
    ],
)
def test_times_are_converted_to_the_models_unit(read, header, times, expected):
    series, _ = read(f"{header},value\n{times[0]},1\n{times[1]},2\n", DAYS, stepwise=True)
    assert series.dates.tolist() == expected


@pytest.mark.parametrize(
    ("text", "over", "inside", "beyond"),
    [
        ("age,value\n15-19,1\n20-24,1\n25-49,2\n", "age", 49.9, 50),
        ("year,value\n2000-2001,1\n2002-2009,2\n", None, 2009.9, 2010),
        ("year,end_year,value\n2000,2009,1\n2010,2011,2\n", None, 2011.9, 2012),
    ],
)
def test_the_last_span_holds_to_its_own_end(read, text, over, inside, beyond):
    series, _ = read(text, stepwise=True, over=over, after=0)
    assert series([inside, beyond]).tolist() == [2, 0]


def test_an_open_band_never_ends(read):
    assert read("age,value\n70-79,1\n80+,2\n", stepwise=True, over="age")[0](104) == 2


def study_with(folder, text, declared="Series()"):
    model = MODEL.replace("Outcome\n", "Outcome, Series\n", 1).replace("return p.", "return self.assay(2020) * p.")
    targets = "measure,group,positive,tested\nprevalence,all,20,100\n"
    toy_study(folder, targets, model=f"{model}\n    assay = {declared}\n")
    (folder / "series").mkdir(exist_ok=True)
    (folder / "series" / "assay.csv").write_text(text)
    return folder


def test_a_run_keeps_its_series_and_an_edit_changes_the_next_fit(tmp_path):
    for figure in (1.0, 0.5):
        study = study_with(tmp_path / "study", f"year,value\n2019,{figure - 0.1}\n2021,{figure + 0.1}\n")
        run = fit(study, tmp_path / str(figure), method="importance")
        assert run.parameters["median"][0] == pytest.approx(stats.beta(21, 81).median() / figure, rel=0.04)
    shutil.rmtree(study)
    kept = load_study(run.path / "inputs")
    assert "series/assay.csv" in run.info["input_hashes"]
    for again in (kept, load_study(kept, set={"rate": 0.1}), PackedStudy.of(kept).unpack()):
        assert again.model.assay(2020) == pytest.approx(0.5)


def test_a_missing_file_is_an_error_and_a_spare_one_gets_a_note(tmp_path):
    study = study_with(tmp_path, "year,value\n2020,1\n")
    (study / "series" / "condoms.csv").write_text("year,value\n2020,1\n")
    assert ("series.file_not_used", "series/condoms.csv") in [
        (each.code, each.file) for each in load_study(study).notices
    ]
    with pytest.raises(InputError, match=r"asay.csv, which is missing. Did you mean 'assay'"):
        load_study(study_with(tmp_path, "", 'Series("asay")'))
