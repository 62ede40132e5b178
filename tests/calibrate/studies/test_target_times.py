"""A target's time means what its header and its neighbours say, also once a run has stored it. Figures are made up."""

import pandas as pd
import pytest
from toy import MODEL, codes, toy_study

from prepcal.calibrate import InputError, data, load_study
from prepcal.calibrate.studies.loading import study_files
from prepcal.calibrate.surveillance import Selection

DAYS = 'period, time_unit = (0, 140), "day"'
WEEKS = 'period, time_unit = (0, 52), "week"'
YEARS = "period = 2000, 2030"
DATED_DAYS = 'period, time_unit = ("2015-01-01", "2023-01-01"), "day"'


def study(folder, declared, header, *cells, **more):
    """Each cell is a time, after `beds:` if it is of that measure."""
    measures = '{name: Measure("count", ["all"], is_events=False) for name in ("cases", "beds")}'
    model = MODEL.replace("    def predict", f"    measures = {measures}\n    {declared}\n\n    def predict")
    rows = [f"{cell[:4]},all,5,{cell[5:]}" if cell.startswith("beds:") else f"cases,all,5,{cell}" for cell in cells]
    return load_study(toy_study(folder, "\n".join([f"measure,group,events,{header}", *rows]), model=model), **more)


def times(loaded):
    return [(target.query.start, target.query.end) for target in loaded.targets]


def warnings(loaded):
    return codes(notice for notice in loaded.notices if notice.severity == "warning")


def stored(loaded, folder):
    folder.mkdir()
    for name, content in study_files(loaded).items():
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize(
    ("declared", "header", "cells", "expected"),
    [
        (WEEKS, "day", ["7", "14", "28"], [1, 2, 4]),
        (WEEKS, "Time (days)", ["7", "3.5"], [1, 0.5]),
        (WEEKS, "days since infection", ["14"], [2]),
        (DAYS, "Semaine", ["2", "3"], [14, 21]),
        (DAYS, "time", ["week 2", "36 hours", "day 3", "4"], [14, 1.5, 3, 4]),
        ('period, time_unit = (0, 120), "month"', "Time (years)", ["2", "0.5"], [24, 6]),
        (DAYS, "year", ["7", "14"], [7, 14]),
        ("period = 0, 30", "time", ["6 months", "2"], [0.5, 2]),
        (DATED_DAYS, "year", ["2017", "2021"], [731, 2192]),
        (DATED_DAYS, "day", ["2017", "2021"], [2017, 2021]),
        (DATED_DAYS, "month", ["14"], [425]),
        (DATED_DAYS, "year,month,day", ["2017,1,2"], [732]),
        (YEARS, "year", ["20160101"], [2016]),
        (YEARS, "year,date", ["2020,2020-07-02"], [2020.5]),
        (YEARS, "year,date", ["2005,2024-07-19T10:12:00+02:00"], [2005]),
    ],
)
def test_a_unit_that_a_header_or_a_cell_names_is_converted(tmp_path, declared, header, cells, expected):
    loaded = study(tmp_path, declared, header, *cells)
    assert times(loaded) == [(time, time) for time in expected] and not warnings(loaded)
    assert load_study(stored(loaded, tmp_path / "inputs")).targets == loaded.targets


@pytest.mark.parametrize(
    ("declared", "header", "cells", "expected", "warned"),
    [
        (DAYS, "date", ["1-7", "8-14", "134-140"], [(0, 7), (7, 14), (133, 140)], ["dates.last_unit_guessed"]),
        (DAYS, "day", ["15 to 21", "8 to 14"], [(14, 21), (7, 14)], ["dates.last_unit_guessed"]),
        (DAYS, "day", ["3-9", "10-16"], [(3, 10), (10, 17)], ["dates.last_unit_guessed"]),
        (DAYS, "week", ["1-2", "3-4"], [(0, 14), (14, 28)], ["dates.last_unit_guessed"]),
        (DAYS, "day", ["0-6", "7-13"], [(0, 7), (7, 14)], []),
        (DAYS, "day", ["0-7", "7-14"], [(0, 7), (7, 14)], []),
        (DAYS, "day", ["0-1", "1-2", "2-3", "4-5"], [(0, 1), (1, 2), (2, 3), (4, 5)], []),
        (DAYS, "day", ["1-7"], [(1, 7)], ["dates.last_unit_left_out"]),
        (DAYS, "day", ["1.0-7.0", "8.0-14.0"], [(1, 7), (8, 14)], []),
        (DAYS, "day", ["0-6", "7-13", "beds:0-6"], [(0, 7), (7, 14), (0, 7)], []),
        (DAYS, "day", ["0-6", "7-13", "beds:0-7", "beds:7-14"], [(0, 7), (7, 14)] * 2, []),
        (YEARS, "year", ["2010-2014", "2015\u201319"], [(2010, 2015), (2015, 2020)], []),
        (YEARS, "year", ["2008-2010"], [(2008, 2010)], []),
        (YEARS, "year", ["2016/17", "2018/19"], [(2016, 2017), (2018, 2019)], []),
        (DATED_DAYS, "year,week", ["2015,2"], [(4, 11)], []),
        (DATED_DAYS, "Year,Month", ["2015,Feb"], [(31, 59)], []),
        (DATED_DAYS, "date", ["03/2015"], [(59, 90)], []),
        (DATED_DAYS, "week", ["10"], [(70, 70)], ["dates.counted_from_origin"]),
        ('period, time_unit = (0, 120), "month"', "year", ["2"], [(2, 2)], ["dates.year_may_be_meant"]),
    ],
)
def test_spans_with_gaps_of_one_include_their_last_unit(tmp_path, declared, header, cells, expected, warned):
    loaded = study(tmp_path, declared, header, *cells)
    assert (times(loaded), warnings(loaded)) == (expected, warned)
    assert load_study(stored(loaded, tmp_path / "inputs")).targets == loaded.targets


@pytest.mark.parametrize(
    ("declared", "first", "later", "expected"),
    [(DAYS, ["1-7", "8-14"], "15-21", (14, 21)), (YEARS, ["2005-2009", "2010-2014"], "2015-2019", (2015, 2020))],
)
def test_an_added_span_goes_on_as_the_stored_ones_did(tmp_path, declared, first, later, expected):
    inputs = stored(study(tmp_path, declared, "time", *first), tmp_path / "inputs")
    added = pd.DataFrame([{"measure": "cases", "group": "all", "time": later, "events": 9}])
    assert times(load_study(inputs, data=added))[-1] == expected


def test_spans_that_a_run_fitted_short_read_back_short_with_a_warning(tmp_path):
    inputs = stored(study(tmp_path, DAYS, "day", "1.0-7.0", "8.0-14.0"), tmp_path / "inputs")
    assert ",1-7," in (inputs / "targets.csv").read_text()
    again = load_study(inputs)
    assert (times(again), warnings(again)) == ([(1, 7), (8, 14)], ["dates.last_unit_as_stored"])


@pytest.mark.parametrize(
    ("declared", "header", "cells", "code"),
    [
        (YEARS, "day", ["2010"], "dates.other_unit"),
        (DAYS, "minutes", ["90"], "dates.other_unit"),
        ('period, time_unit = (0, 3650), "day"', "year", ["2017"], "dates.year_without_origin"),
        (DATED_DAYS, "day", ['"1,095"'], "dates.comma_in_number"),
        (YEARS, "date,TimeDim", ["2024-07-19T10:12:00,2005"], "dates.upload_time"),
        (YEARS, "date,round", ["2024-07-19,2005", "2024-07-19,2010"], "dates.upload_time"),
        (YEARS, "date", ["2024-07-19 10:12:00", "2024-07-19 10:12:03"], "dates.upload_time"),
        (YEARS, "year,end_year", ["2010,2014"], "targets.unread_end_of_span"),
        (DAYS, "day,to", ["0,7"], "targets.unread_end_of_span"),
        (DAYS, "week,day", ["1,1", "1,2"], "targets.unread_time"),
        (DAYS, "day,hour", ["1,6", "1,18"], "targets.unread_time"),
    ],
)
def test_a_time_that_cannot_be_converted_or_is_not_the_observations_is_refused(tmp_path, declared, header, cells, code):
    with pytest.raises(InputError) as raised:
        study(tmp_path, declared, header, *cells)
    assert raised.value.notices[0].code == code and str(raised.value)


def test_a_publishers_week_is_not_just_its_year():
    published = pd.DataFrame({"Period": ["2020-W10", "2020-W40"], "HIV prevalence (%)": "20 (18-22)"})
    found = data(published, select=Selection(group="all")).table["year"].astype(float)
    # Their Mondays are the 62nd and the 272nd days of a leap year.
    assert list(found) == pytest.approx([2020 + 64.5 / 366, 2020 + 274.5 / 366], abs=1e-4)
