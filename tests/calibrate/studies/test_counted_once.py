"""Every measurement is fitted, and none twice; no column that bears on one is passed over. Figures are made up."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import MODEL, PARAMETERS, codes, toy_study

from prepcal.calibrate import InputError, Selection, data, load_study
from prepcal.calibrate.verbs.backtest import _forecast

GROUPS = MODEL.replace('["all"]', '["all", "adults", "women", "men", "north", "south", "east"]')
DATED = GROUPS.replace("    def predict", "    period = 2000, 2030\n\n    def predict")


def table(header, *rows):
    return "\n".join([f"measure,group,{header}", *(f"prevalence,{row}" for row in rows)])


def study(folder, text, model=DATED):
    parameters = PARAMETERS + ("noise,,0.1,0.5,\n" if "noise" in text else "")
    return load_study(toy_study(folder, text, parameters, model))


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def people(results, source=""):
    return table("year,positive,tested,source", *(f"all,2020,{result},1,{source}" for result in results))


def warnings(loaded):
    return codes(notice for notice in loaded.notices if notice.severity == "warning")


@pytest.mark.parametrize(
    ("text", "fitted"),
    [
        (table("year,estimate,sd", *["all,2020,0.12,noise"] * 2, "all,2021,0.1,noise"), 3),
        (table("year,estimate,se", *["all,2020,0.12,0.01"] * 3), 3),
        (people("0010010"), 7),
        (table("year,estimate,low,high,batch_id", "all,2020,0.2,0.1,0.3,1", "all,2020,0.2,0.1,0.3,2"), 2),
        (table("year,estimate,low,high", *["all,2020,0.2,0.1,0.3"] * 2), 1),
        (table("year,estimate,se,source", *["all,2020,0.2,0.01,DHS"] * 2), 1),
    ],
)
def test_only_a_published_estimate_is_a_repeat_and_a_file_given_again_adds_nothing(tmp_path, text, fitted):
    loaded = study(tmp_path, text)
    assert len(loaded.targets) == len(set(loaded.labels)) == fitted and not warnings(loaded)
    assert load_study(loaded).targets == loaded.targets
    assert load_study(loaded, data=[frame(text), frame(text).iloc[::-1]]).targets == loaded.targets


@pytest.mark.parametrize("source", ["", "Clinic"])
def test_other_people_are_added_once_however_alike_and_a_grown_file_adds_only_its_new_rows(tmp_path, source):
    first = study(tmp_path, people("0010010", source))
    more = frame(people("11000", source))
    second = load_study(first, data=more)
    assert (len(second.targets), sum(target.count for target in second.targets)) == (12, 4)
    assert load_study(second, data=more).targets == second.targets
    assert len(load_study(first, data=frame(people("001001001", source))).targets) == 9


def test_a_file_saved_with_other_accents_and_letters_is_the_same_file(tmp_path):
    text = table("year,positive,tested,place", "all,2020,3,10,C\u00f4te")
    again = text.replace("\u00f4", "o\u0302").replace("all", "\uff41\uff4c\uff4c")
    assert len(load_study(study(tmp_path, text), data=frame(again)).targets) == 1


def test_equal_counts_in_a_published_file_are_all_kept():
    rows = pd.DataFrame({"year": 2018, "HIV positive": [3, 3, 4], "tested": 20})
    assert len(data(rows, select=Selection(group="fsw")).table) == 3


@pytest.mark.parametrize(
    ("header", "rows", "is_warned"),
    [
        ("year,estimate,se", ["adults,2020,0.2,0.01", "women,2020,0.25,0.02", "men,2020,0.15,0.02"], True),
        ("year,estimate,se", ["all,2020,0.2,0.01", "north,2020,0.25,0.02", "south,2020,0.15,0.02"], True),
        ("year,positive,tested,place", ["men,2020,30,300,Kenya", "men,2020,10,100,A", "men,2020,20,200,B"], True),
        ("year,positive,tested", ["men,2010-2020,7,30", "men,2010-2015,3,10", "men,2015-2020,4,20"], True),
        ("year,positive,tested", ["east,2020,30,300", "north,2020,10,150", "south,2020,20,200"], False),
        ("year,estimate,se,source", ["adults,2020,0.2,0.01,A", "women,2020,0.2,0.02,B", "men,2020,0.1,0.02,B"], False),
        ("year,estimate,se,weight", ["adults,2020,0.2,0.01,0", "women,2020,0.2,0.02,1", "men,2020,0.1,0.02,1"], False),
    ],
)
def test_a_total_is_not_fitted_beside_its_parts_in_silence(tmp_path, header, rows, is_warned):
    expected = ["targets.total_beside_parts"] * is_warned
    assert warnings(study(tmp_path, table(header, *rows))) == expected
    parts = study(tmp_path, table(header, *rows[1:]))
    whole = load_study(parts, data=frame(table(header, rows[0])))
    assert warnings(whole) == expected and all(whole.notes)


@pytest.mark.parametrize(
    ("header", "cells", "code"),
    [
        ("wieght", ["2", "1"], "targets.misspelt_column"),
        ("Design effects", ["2", "2"], "targets.misspelt_column"),
        ("include", ["yes", "no"], "targets.unread_scale_or_switch"),
        ("multiplier", ["1000", "1000"], "targets.unread_scale_or_switch"),
        ("Age group", ["15-24", "25-49"], "targets.unread_people"),
        ("sd", ["noise", "noise"], "targets.sd_beside_other_figures"),
    ],
)
def test_a_column_that_would_change_the_result_is_refused(tmp_path, header, cells, code):
    rows = (f"all,{year},3,10,{cell}" for year, cell in zip((2019, 2020), cells, strict=True))
    with pytest.raises(InputError) as raised:
        study(tmp_path, table(f"year,positive,tested,{header}", *rows))
    assert raised.value.notices[0].code == code and str(raised.value)


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("positive,tested,assay", ["all,2020,3,10,rapid", "all,2020,4,10,ELISA"], ["targets.unread_labels"]),
        ("positive,tested,sex", ["women,2020,3,10,F", "men,2020,4,10,M"], []),
        ("estimate,tested,se", ["all,2020,0.2,400,0.04"], ["targets.se_wider_than_counts"]),
        ("estimate,tested,se", ["all,2020,0.2,400,0.02"], []),
        ("positive,tested", ["all,2020,31,402"] * 2, ["targets.large_counts_alike"]),
    ],
)
def test_what_may_change_the_result_is_a_warning(tmp_path, header, rows, expected):
    loaded = study(tmp_path, table(f"year,{header}", *rows))
    assert warnings(loaded) == expected and all(loaded.notes)


@pytest.mark.parametrize("sign", ["%", "\uff05", "\ufe6a"])
def test_a_percent_sign_of_any_width_means_the_same(tmp_path, sign):
    for header, cells in (
        (f"estimate ({sign}),low,high,weight", f"0.5,0.4,0.6,50{sign}"),
        (f"estimate,95{sign} CI,weight", f"0.5{sign},0.4-0.6{sign},0.5"),
    ):
        (target,) = study(tmp_path, table(f"year,{header}", f"all,2020,{cells}")).targets
        assert (target.estimate, *target.bounds, target.weight) == (0.005, 0.004, 0.006, 0.5)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["prevalence,all,2005,0,50,,,1", "prevalence,all,2012,2,50,,,0"], stats.betabinom(50, 0.5, 50.5)),
        (["prevalence,all,2005,50,50,,,1", "prevalence,all,2012,2,50,,,0"], stats.betabinom(50, 50.5, 0.5)),
        (["incidence,all,2005,,,0,50,1", "incidence,all,2012,,,2,50,0"], stats.nbinom(0.5, 0.5)),
    ],
)
def test_the_plain_forecast_after_none_or_all_has_the_width_that_they_leave(tmp_path, rows, expected):
    loaded = study(tmp_path, "\n".join(["measure,group,year,positive,tested,events,person_years,weight", *rows]))
    _, plain = _forecast(loaded, [1], np.full((9, 2), 0.1), np.full((9, 2), 0.1), np.random.default_rng(1))
    assert 50 * plain.mean() == pytest.approx(expected.mean(), abs=4 * expected.std() / np.sqrt(plain.size))
    assert 50 * plain.std() == pytest.approx(expected.std(), rel=0.1)
