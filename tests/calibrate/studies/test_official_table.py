import pytest
from official_toy import HEADER, official_study
from toy import codes

from prepcal import calibrate
from prepcal.calibrate import InputError

WHOLE = "measure,group,year,timing,estimate,low,high,unit,source\n"


def estimates(folder, rows):
    return calibrate.load_study(official_study(folder, WHOLE + rows)).official.estimates


@pytest.mark.parametrize(
    ("measure", "year", "timing", "span"),
    [
        ("plhiv", "2024", "", (2025, 2025)),
        ("plhiv", "2024.0", "", (2025, 2025)),
        ("plhiv", "2024", "Mid-year", (2024.5, 2024.5)),
        ("new_infections", "2024", "year-end", (2024, 2025)),
        ("new_infections", "2024", "mid-year", (2023.5, 2024.5)),
        ("plhiv", "2024.25", "", (2024.25, 2024.25)),
    ],
)
def test_a_year_is_on_its_publishers_timing(tmp_path, measure, year, timing, span):
    (read,) = estimates(tmp_path, f"{measure},adults,{year},{timing},100,,,,Agency\n")
    assert (read.query.start, read.query.end) == span and read.year == float(year)


@pytest.mark.parametrize(
    ("measure", "cells", "expected"),
    [
        ("prevalence", "3.0,2.7,3.4,percent,Agency", (0.03, 0.027, 0.034, 0.0295, 0.0305)),
        ("prevalence", "0.2,0.2,0.2,percent,Agency", (0.002, 0.002, 0.002, 0.0015, 0.0025)),
        ("prevalence", "<0.1,<0.1,0.2,percent,Agency", (0.0005, 0, 0.002, 0, 0.001)),
        ("plhiv", "1300000,1200000,1600000,,Agency", (1.3e6, 1.2e6, 1.6e6, 1.25e6, 1.35e6)),
        ("plhiv", "<500,<200,<1000,,UNAIDS 2025", (350, 0, 1000, 200, 500)),
        ("plhiv", "<500,<200,<1000,,Agency", (250, 0, 1000, 0, 500)),
        ("plhiv", "0,0,0,,Agency", (0, 0, 0, 0, 0)),
    ],
)
def test_a_figure_stands_for_all_that_would_be_printed_so(tmp_path, measure, cells, expected):
    (read,) = estimates(tmp_path, f"{measure},adults,2024,,{cells}\n")
    assert (read.value, read.low, read.high, read.least, read.most) == pytest.approx(expected)


def test_only_every_fifth_year_of_one_group_and_one_of_alike_measures_is_fitted(tmp_path):
    series = [("prevalence", "adults", 0.01), ("plhiv", "adults", 1000), ("new_infections", "adults", 100)]
    rows = "".join(f"{m},{g},{year},{size},,,Agency\n" for m, g, size in series for year in range(2012, 2025))
    study = calibrate.load_study(official_study(tmp_path, HEADER + rows), official="fitted")
    fitted = [(each.query.measure, each.year_as_published) for each in study.targets if each.is_official]
    assert fitted == [(measure, year) for measure in ("plhiv", "new_infections") for year in ("2014", "2019", "2024")]
    assert calibrate.load_study(study).targets == study.targets


@pytest.mark.parametrize(
    ("table", "code"),
    [
        (HEADER, "official.no_rows"),
        (HEADER + "plhiv,adults,2024,100,,,\n", "official.one_source"),
        (HEADER + "plhiv,adults,2023,100,,,A\nplhiv,adults,2024,100,,,B\n", "official.one_source"),
        (HEADER + "plhiv,adults,2024,100,,,A\nplhiv,adults,2024,110,,,A\n", "official.given_twice"),
        (HEADER + "plhiv,adults,2040,100,,,A\n", "official.objection"),
        (HEADER + "plhiv,adults,2024,,90,110,A\n", "official.no_estimate"),
        (HEADER + "plhiv,adults,2024,100,110,120,A\n", "targets.estimate_outside_interval"),
        (HEADER + "plhiv,children,2024,100,,,A\n", "targets.unknown_name"),
        (HEADER + "prevalence,adults,2024,3.1,,,A\n", "targets.proportion_above_one"),
        (WHOLE + "plhiv,adults,2024,june,100,,,,A\n", "official.unknown_timing"),
        (WHOLE + "plhiv,adults,2024.5,mid-year,100,,,,A\n", "official.timing_needs_a_year"),
        ("measure,group,year,estimate,weight,source\nplhiv,adults,2024,100,0,A\n", "official.column_of_surveys"),
        ("year,measure,group,official,median,low,high\n2024,plhiv,adults,100,90,80,95\n", "official.is_of_a_run"),
    ],
)
def test_a_table_that_could_mislead_is_refused(tmp_path, table, code):
    with pytest.raises(InputError) as refusal:
        calibrate.load_study(official_study(tmp_path, table))
    assert codes(refusal.value.notices) == [code]


def test_there_must_be_estimates_to_fit():
    with pytest.raises(InputError) as refusal:
        calibrate.load_study("template-bernoulli", official="fitted")
    assert codes(refusal.value.notices) == ["official.none_to_fit"]
