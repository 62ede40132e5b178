"""One spelling of a time or a unit is read by every kind of table. All figures are made up."""

from types import SimpleNamespace

import pandas as pd
import pytest

from prepcal.calibrate import Selection, data
from prepcal.calibrate.studies.series_files import read_series
from prepcal.calibrate.studies.target_columns import read_rows
from prepcal.calibrate.studies.target_dates import Dates
from prepcal.calibrate.tables.dates import parse_dates, years_asked
from prepcal.calibrate.tables.headers import fold
from prepcal.calibrate.tables.units import take_unit, unit_asked, unit_divisor
from prepcal.core.errors import InputError
from prepcal.models import Series
from prepcal.models.dates import Calendar

YEARS = SimpleNamespace(period=(2000, 2030), time_unit="year")
HOURS = SimpleNamespace(period=(0, 1000), time_unit="hour", time_origin="2016-06-01")


def in_targets(text, model=YEARS):
    rows, _ = read_rows(pd.DataFrame({"measure": ["prevalence"], "group": "all", "date": text}), "targets")
    return Dates(rows, model).when(rows[0])[:2]


def day_of_2016(number):
    return 2016 + (number - 1) / 366


@pytest.mark.parametrize(
    ("spellings", "first_day", "days"),
    [
        (["2016Q2", "Q2 2016", "CY2016Q2", "2e trimestre 2016"], 92, 91),
        (["2016H2", "S2 2016"], 183, 184),
        (["March 2016", "mars 2016", "2016-03", "2016M03", "2016 Mar", "03/2016"], 61, 31),
        (["2016-06-30", "30 June 2016", "June 30, 2016", "30 de junho de 2016", "30/06/2016", "20160630"], 182, 0),
        (["03.02.2016", "3rd Feb 2016"], 34, 0),
    ],
)
def test_the_same_spellings_give_the_same_time_in_a_published_file_targets_and_a_series(
    tmp_path, spellings, first_day, days
):
    start = day_of_2016(first_day)
    end = day_of_2016(first_day + days)
    for text in spellings:
        assert in_targets(text) == pytest.approx((start, end), abs=1e-6), text
        (tmp_path / "art.csv").write_text(f'date,value\n"{text}",1\n')
        assert read_series(Series("art"), tmp_path / "art.csv", Calendar(), []).dates == pytest.approx(
            [start], abs=1e-6
        )
        published = pd.DataFrame({"Date": [text], "HIV prevalence (%)": "20 (18-22)"})
        (time,) = data(published, select=Selection(group="all")).table["year"]
        # A published month is a twelfth of its year, which is within two days of the calendar's.
        assert float(time) == pytest.approx((start + end) / 2, abs=2 / 366 if days else 1e-4), text


def test_a_time_of_day_is_read_in_targets_but_in_a_published_file_is_taken_for_an_upload():
    assert in_targets("2016-02-03 14:30") == pytest.approx([day_of_2016(34)] * 2, abs=1e-6)
    published = pd.DataFrame({"Date": ["2016-02-03 14:30"], "HIV prevalence (%)": "20 (18-22)"})
    with pytest.raises(InputError) as refusal:
        data(published, select=Selection(group="all"))
    assert refusal.value.notices[0].figures["stamp"] == "Date"


def test_a_span_of_periods_covers_them_whole():
    assert in_targets("2016Q1-2016Q4") == in_targets("Jan-Dec 2016") == (2016, 2017)
    assert in_targets("Nov-Feb 2016") == in_targets("2015-11-01 to 2016-03-01")


@pytest.mark.parametrize("text", ["FY2016Q1", "2016Q5", "2016-02-30", "0 March 2016", "spring 2016", "2016Q1 DHS"])
def test_a_cell_that_names_no_sure_period_is_not_read(text):
    assert parse_dates(text) == ()


def test_a_time_of_day_is_not_dropped_by_a_model_that_could_feel_it():
    assert in_targets("2016-06-02 00:00", HOURS) == (24, 24)
    with pytest.raises(InputError) as caught:
        in_targets("2016-06-02 14:30", HOURS)
    assert [(each.code, each.column) for each in caught.value.notices] == [("dates.not_a_time", "date")]


@pytest.mark.parametrize(
    ("unit", "divisor"),
    [
        ("%", 100),
        ("Pourcentage", 100),
        ("\u2030", 1000),
        ("per 100 person-years", 100),
        ("pour 100 personnes-ann\u00e9es", 100),
        ("/1,000 PY", 1000),
        ("per 100k", 100_000),
        ("per person-year", 1),
    ],
)
def test_a_unit_is_the_same_in_a_label_an_option_and_targets(unit, divisor):
    assert take_unit(fold(f"Incidence ({unit})"))[0] == divisor
    assert unit_asked(unit) == divisor
    assert unit_divisor(unit, "rate", "year") == divisor


@pytest.mark.parametrize(
    ("unit", "kind", "time_unit"),
    [
        ("per 100 person-years", "rate", "day"),
        ("per 100 PY", "rate", "month"),
        ("per 100 person-months", "rate", "year"),
        ("per 100 person-years", "proportion", "year"),
        ("per 5 years", "rate", "year"),
        ("percent per 1000", "rate", "year"),
        ("per 1000 births", "proportion", "year"),
        ("number", "proportion", "year"),
        ("percent", "count", "year"),
    ],
)
def test_a_unit_of_another_kind_or_time_is_refused(unit, kind, time_unit):
    with pytest.raises(InputError) as caught:
        unit_divisor(unit, kind, time_unit)
    assert caught.value.notices[0].code == "units.unsuitable"


@pytest.mark.parametrize("between", ["-", "\u2013", " \u2014 ", " to ", "/"])
def test_a_span_of_years_that_is_asked_for_is_never_cut_to_its_first(between):
    assert years_asked(f"2027{between}29")[0][:2] == (2027, 2029)
    assert years_asked(f"2027{between}2035")[0][:2] == (2027, 2035)
    with pytest.raises(InputError):
        years_asked(f"2027{between}35")
