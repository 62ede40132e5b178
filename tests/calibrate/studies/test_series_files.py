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
        (LONG, {}, "series.repeated", 3, {"earlier": [2], "spare_column": "sex"}),
        (LONG, {"by": {"sex": ["female", "men"]}}, "series.missing_labels", None, {"others": ["women"]}),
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
        ("week,value\n1,1\n2,1\n", {}, "series.other_time_unit", 2, {"model_unit": "year"}),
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
        ("series.as_written", {"units": ["per 1000"]}),
        ("series.blanks", {"count": 1}),
        ("series.labels_not_used", {"dim": "sex", "labels": ["men"]}),
    ]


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
