import pytest
from toy import MODEL, PARAMETERS, codes, toy_study

from prepcal.calibrate import InputError, load_study
from prepcal.calibrate.studies.loading import study_files


def loaded(folder, table, **files):
    """The study, once it is known to come back the same from the files that a run keeps."""
    study = load_study(toy_study(folder, table, **files))
    (folder / "kept").mkdir(exist_ok=True)
    for name, content in study_files(study).items():
        (folder / "kept" / name).write_bytes(content)
    again = load_study(folder / "kept")
    assert (again.targets, again.labels, again.priors.names) == (study.targets, study.labels, study.priors.names)
    return study


def faults_in(folder, table):
    """The faults of a table's rows, each of which has been put in words."""
    with pytest.raises(InputError, match="row 2: ") as raised:
        load_study(toy_study(folder, table))
    return [fault for fault in raised.value.notices if fault.rows and fault.row > 1]


def noted(study, words):
    return sum(words in note for note in study.notes)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Value,Lower CI,UCL", "0.186,0.169,0.191"),
        ("estimate,lo95,Upper 95% CI", "0.186,0.169,0.191"),
        ("estimate,low,high,se (%),n,N,deff", "0.186,0.169,0.191,0.6,167,900,unknown"),
        ("value,low,high", "0.186,0.169,0.191"),
        ("estimate,unit", "18.6 [16.9\u201319.1],percent"),
        ("estimate", '"18.6% (95% CI 16.9, 19.1)*"'),
        ("estimate (%),95% CI", "18.6,16.9 to 19.1"),
        ("Estimate (95% CI),units", "186 (169-191),per 1000"),
        ("estimate (%),low (%),high (%)", "18.6,16.9,19.1"),
        ("estimate,low,high,se,error,sd,n", "0.186,0.169,0.191,see report,none,0.3,about 900"),
        ("estimate,low,high,deff,date,sex,data", "0.186,0.169,0.191,2,spring,f,x"),
    ],
)
def test_one_figure_reads_the_same_however_it_is_written(tmp_path, header, cells):
    (target,) = loaded(tmp_path, f"measure,group,{header}\nprevalence,all,{cells}").targets
    assert (target.form, target.estimate, *target.bounds, target.design_effect) == ("interval", 0.186, 0.169, 0.191, 1)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("events,person_years,deff", "incidence,all,60,1000,2", {"count": 60, "size": 1000, "design_effect": 2}),
        ("cases,PY", "incidence,all,60,1000", {"count": 60, "size": 1000}),
        ("estimate", "prevalence,all,31/120 (25.8%)", {"form": "binomial", "count": 31, "size": 120}),
        ("estimate,N", "prevalence,all,25.3%,120", {"count": 30.36, "size": 120}),
        ("positive,tested,lcl,ucl", "prevalence,all,30,100,0.2,0.4", {"form": "binomial"}),
        ("estimate", "prevalence,all,58% (90% CI 53-64)", {"low": 0.53, "level": 0.9}),
        ("median,lower_90,upper_90", "prevalence,all,0.58,0.53,0.64", {"low": 0.53, "level": 0.9}),
        ("estimate,unit", "prevalence,all,>95,percent", {"estimate": 0.975, "low": 0.95, "high": 1}),
        ("estimate,unit", "prevalence,all,91 [80 - >95],percent", {"low": 0.8, "high": 1}),
        ("estimate,se,unit", "prevalence,all,24,1.5,percent", {"form": "normal", "estimate": 0.24, "se": 0.015}),
        ("estimate (SE)", "prevalence,all,0.24 (0.015)", {"form": "normal", "se": 0.015}),
        ("estimate,error,sd,unit", "incidence,all,2,Log-normal,0.3,per 100", {"form": "lognormal", "sd": 0.3}),
        ("estimate,error,sd,unit", "incidence,all,-2,normal,3,per 100", {"estimate": -0.02, "sd": 0.03}),
    ],
)
def test_counts_limits_and_errors_are_read_under_their_usual_names(tmp_path, header, cells, expected):
    (target,) = loaded(tmp_path, f"measure,group,{header}\n{cells}").targets
    assert {name: getattr(target, name) for name in expected} == expected


HEADER = "measure,group,year,estimate,low,high,unit,positive,tested,weight,likelihood,design_effect\n"


@pytest.mark.parametrize(
    ("row", "code", "column"),
    [
        ("prevalence,all,2020,45,40,50", "targets.proportion_above_one", "estimate"),
        ("incidence,all,2020,3.9,2.2,5.6", "targets.incidence_without_unit", "unit"),
        ("prevalence,all,2020,0.3,0.4,0.2", "targets.low_above_high", "low"),
        ("prevalence,all,2020,0.5,0.2,0.4", "targets.estimate_outside_interval", "estimate"),
        ("prevalence,all,2020,0.3", "targets.estimate_alone", "estimate"),
        ("prevalence,all,2020,,0.2,0.4", "targets.blank_estimate", "estimate"),
        ("prevalence,all,2020,0,0,0", "targets.no_width", "high"),
        ("prevalence,all,2020,,,,,120,100", "targets.positive_above_tested", "positive"),
        ("prevalence,all,2020,0.9,,,,30,100", "targets.estimate_unlike_counts", "estimate"),
        ("incidence,all,2020,,,,,3,100", "targets.wrong_counts", "positive"),
        ("prevalence,all,2020,0.3,0.2,0.4,,,,0.5,window", "targets.weighted_window", "weight"),
        ("prevalence,all,2020,0.3,0.2,0.4,,,,-1", "targets.negative_weight", "weight"),
        ("prevalence,all,2020,0.3,0.2,0.4,,,,1,,2", "targets.design_effect_without_counts", "design_effect"),
    ],
)
def test_a_bad_target_is_placed_by_file_row_and_column(tmp_path, row, code, column):
    (fault,) = faults_in(tmp_path, HEADER + row)
    assert (fault.code, fault.file, fault.row, fault.column) == (code, str(tmp_path / "targets.csv"), 2, column)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("prevalence,all,2020,45,40,50", "set unit to percent"),
        ("incidence,all,2020,3.9,2.2,5.6,per 100 person-months", "does not suit a rate"),
        ("prevalence,all,2020,3.9,2.2,5.6,per 100 person-years", "does not suit a proportion"),
        ("prevalence,all,2021-2019,0.3,0.2,0.4", "year is '2021-2019'"),
        ("prevalence,all,2020,0.3,0.2,0.4,,,,1,windw", "Did you mean 'window'"),
    ],
)
def test_a_bad_target_is_told_how_to_mend_it(tmp_path, row, message):
    with pytest.raises(InputError, match=rf"targets.csv, row 2: .*{message}"):
        load_study(toy_study(tmp_path, HEADER + row))


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("prevalence,all,2020,24.4,22.1,25.7,percent", (0.244, 0.221, 0.257)),
        ("Prevalence,ALL,2020,24.4%,22.1%,25.7%", (0.244, 0.221, 0.257)),
        ("incidence,all,2016/17,1.4,1.1,1.9,per 1000", (0.0014, 0.0011, 0.0019)),
        ('incidence,all,2016-2017,140,110,190,"per 100,000 person-years"', (0.0014, 0.0011, 0.0019)),
        ("incidence,all,2020,0.3,0.25,0.4,per person-year", (0.3, 0.25, 0.4)),
        ("prevalence,all,2020,0.2,0.2,0.2,percent", (0.002, 0.0015, 0.0025)),
        ("prevalence,all,2020,20,20,20,percent", (0.2, 0.195, 0.205)),
        ("prevalence,all,2020,<0.1,<0.1,0.2,percent", (0.0005, 0, 0.002)),
    ],
)
def test_units_rounding_and_limits_have_a_sound_reading(tmp_path, row, expected):
    study = load_study(toy_study(tmp_path, HEADER + row))
    (target,) = study.targets
    assert (target.estimate, target.low, target.high) == expected
    assert load_study(study).targets == study.targets


def test_no_column_is_refused_or_dropped_in_silence(tmp_path):
    table = "measure,group,estimate,low,high,se,zone,checked by\n"
    study = loaded(tmp_path, table + "".join(f"prevalence,all,0.3{n},0.25,0.4,0.1,2,me\n" for n in range(9)))
    assert noted(study, "not used: 'zone', 'checked by'") == 1
    assert noted(study, "without its se") == 1


def test_a_table_that_cannot_be_read_names_the_columns_that_were_passed_over(tmp_path):
    with pytest.raises(InputError, match="not used: 'inf', 'sup'"):
        load_study(toy_study(tmp_path, "measure,group,estimate,inf,sup\nprevalence,all,0.3,0.2,0.4"))


def test_an_estimate_that_is_only_shown_may_have_anything_beside_it(tmp_path):
    table = "measure,group,estimate,low,high,se,weight\nprevalence,all,0.3,0.25,0.4,,\nprevalence,all,0.2,,,small,0"
    study = loaded(tmp_path, table)
    assert study.targets[1].low is None and noted(study, "without its se")


def test_a_count_that_is_not_whole_is_noted_unless_it_was_worked_out(tmp_path):
    header = "measure,group,estimate,events,person_years\n"
    assert codes(loaded(tmp_path, header + "incidence,all,,47.2,1000").notices) == ["targets.count_not_whole"]
    assert not load_study(loaded(tmp_path, header + "incidence,all,0.0472,,1000")).notices


@pytest.mark.parametrize(
    ("header", "cells", "code"),
    [
        ("estimate,low,high", "0.3 (0.2-0.4),0.25,0.4", "targets.two_figures"),
        ("estimate (%),low,high,unit", "30,20,40,per 1000", "targets.units_disagree"),
        ("estimate,error", "0.3,normal", "targets.error_needs_size"),
        ("estimate,error,sd", "0.3,student,1", "targets.unknown_error"),
        ("estimate,error,sd", "0,lognormal,1", "targets.lognormal_zero"),
        ("estimate,se", "30%,0.02", "targets.error_without_percent"),
        ("estimate,se (%)", "0.3,2", "targets.unit_of_part"),
        ("estimate,se", "0.3,-0.02", "targets.negative_figure"),
        ("estimate,se,dispersion", "0.3,0.02,1", "targets.dispersion_without_counts"),
        ("positive,tested,extra_sd", "3,10,0.1", "targets.extra_sd_without_interval"),
        ("estimate,low,high,shared_sd", "0.3,0.2,0.4,0.1", "targets.unnamed_survey"),
        ("estimate,low,high", "-0.1,-0.2,0.4", "targets.negative_figure"),
    ],
)
def test_cells_that_disagree_or_leave_the_error_unsaid_are_refused(tmp_path, header, cells, code):
    assert codes(faults_in(tmp_path, f"measure,group,{header}\nprevalence,all,{cells}")) == [code]


def test_a_remedy_suits_what_the_row_has(tmp_path):
    (counted,) = faults_in(tmp_path, "measure,group,positive,tested,extra_sd\nprevalence,all,3,10,0.1")
    (negative,) = faults_in(tmp_path, "measure,group,estimate,low,high\nprevalence,all,-0.1,0.2,0.4")
    assert "Use dispersion" in str(counted) and "takes an sd or se" in str(negative)


def test_a_fault_of_many_rows_is_one_message(tmp_path):
    table = "measure,group,year,positive,tested\n" + "".join(f"prevalence,all,visit {n},3,10\n" for n in range(26))
    with pytest.raises(InputError) as raised:
        load_study(toy_study(tmp_path, table))
    assert len(raised.value.faults) == 1


def timed(declarations):
    measures = '{"cases": Measure("count", ["all"]), "survival": Measure("count", ["all"], dated=False)}'
    return MODEL.replace("    def predict", f"    measures = {measures}\n    {declarations}\n\n    def predict")


DAYS = timed('period, time_unit = ("2020-03-02", "2020-08-31"), "day"')


def spans(folder, cells, model=DAYS, column="date"):
    study = loaded(
        folder, f"measure,group,{column},events\n" + "".join(f"cases,all,{c},5\n" for c in cells), model=model
    )
    return [(target.query.start, target.query.end) for target in study.targets]


@pytest.mark.parametrize("column", ["date", "year"])
@pytest.mark.parametrize(
    "cells",
    [
        ["0-7", "7-14"],
        ["2020-03-02/2020-03-09", "2020-03-09/2020-03-16"],
        ["2020-03-02 to 2020-03-08", "2020-03-09 to 2020-03-15"],
        ["2 Mar 2020 \u2013 9 Mar 2020", "9 March 2020-16 March 2020"],
        ["02/03/2020 - 09/03/2020", "09/03/2020 - 16/03/2020"],
        ["3/2/2020 - 3/9/2020", "3/9/2020 - 3/16/2020"],
        ["2020-W10", "2020-W11"],
    ],
)
def test_two_weeks_are_the_same_however_they_are_dated(tmp_path, cells, column):
    assert spans(tmp_path, cells, column=column) == [(0, 7), (7, 14)]


@pytest.mark.parametrize(
    ("declarations", "cell", "expected"),
    [
        ("period = 2000, 2030", "2020-07-02", (2020.5, 2020.5)),
        ('period = "2000-01-01", "2030-01-01"', "2019-01-01/2019-12-31", (2019, 2020)),
        ('period, time_unit = ("2020-03-02", "2021-03-01"), "week"', "2020-03-16 00:00:00", (2, 2)),
        ('period, time_unit = ("2020-01-01", "2022-01-01"), "month"', "2021-02", (13, 14)),
        ('period, time_unit, time_origin = (-30, 30), "day", "2020-03-02"', "2020-02-24/2020-02-28", (-7, -3)),
    ],
)
def test_a_date_is_counted_in_the_models_unit_from_its_origin(tmp_path, declarations, cell, expected):
    assert spans(tmp_path, [cell], timed(declarations)) == [expected]


@pytest.mark.parametrize(
    ("cell", "model", "message"),
    [
        ("02/03/2020", DAYS, "day or the month"),
        ("43899", DAYS, "A spreadsheet may have"),
        ("2010-11", timed("period = 2000, 2030"), "a month or two years"),
        ("2020-02-30", DAYS, "must be a date"),
        ("2020-04-09/2020-04-02", DAYS, "earlier first"),
        ("2021-01-01", DAYS, "from the start of 2020-03-02 to the start of 2020-08-31"),
        ("2020-03-09", timed('period, time_unit = (0, 99), "day"'), "from which date"),
    ],
)
def test_a_date_that_cannot_be_placed_says_why(tmp_path, cell, model, message):
    with pytest.raises(InputError, match=message):
        spans(tmp_path, [cell], model)


def test_other_dates_show_whether_2010_11_is_a_month_or_two_years(tmp_path):
    years = timed("period = 2000, 2030")
    assert spans(tmp_path, ["2010-11", "2015-16"], years)[0] == (2010, 2011)
    assert spans(tmp_path, ["2010-11", "2010-12"], years)[0] == pytest.approx((2010 + 304 / 365, 2010 + 334 / 365))


def test_a_year_beats_a_date_beside_it_with_a_warning(tmp_path):
    study = loaded(
        tmp_path, "measure,group,year,date,events\ncases,all,2016,2018-05-01,5", model=timed("period = 2000, 2030")
    )
    assert study.targets[0].query.start == 2016 and noted(study, "date gives another time")


def test_only_a_measure_declared_without_a_date_may_lack_one(tmp_path):
    header = "measure,group,year,estimate,se\n"
    assert loaded(tmp_path, header + "survival,all,,10,1", model=DAYS).targets[0].query.start is None
    with pytest.raises(InputError, match="has no year"):
        loaded(tmp_path, header + "cases,all,,10,1", model=DAYS)


@pytest.mark.parametrize(
    ("is_events", "times", "is_noted"),
    [
        (None, "7 14 21", True),
        (True, "7 14 28", True),
        (True, "7", True),
        (False, "7 14 21", False),
        (True, "0-7 7-14 14-21", False),
    ],
)
def test_counts_at_instants_are_not_taken_as_a_rate_in_silence(tmp_path, is_events, times, is_noted):
    model = DAYS.replace('["all"]), "survival"', f'["all"], is_events={is_events}), "survival"')
    table = "measure,group,year,events\n" + "".join(f"cases,all,{time},5\n" for time in times.split())
    assert codes(loaded(tmp_path, table, model=model).notices).count("targets.dated_at_instants") == is_noted


def test_one_survey_has_one_error_however_its_name_is_typed(tmp_path):
    rows = (
        f"prevalence,all,0.3{n},0.2,0.4,0.1,{name}\n" for n, name in enumerate(["Enqu\u00eate 1", "enque\u0302te-1"])
    )
    study = loaded(tmp_path, "measure,group,estimate,low,high,shared_sd,survey\n" + "".join(rows))
    assert len({target.shared_error for target in study.targets}) == 1


def test_errors_of_unknown_size_come_back_from_a_runs_inputs(tmp_path):
    table = """measure,group,estimate,low,high,error,sd,extra_sd,shared_sd,survey
incidence,all,0.1,,,lognormal,noise,,,
prevalence,all,0.3,0.25,0.36,,,noise,0.2,DHS 2010
prevalence,all,0.2,0.15,0.26,,,0.1,noise,DHS 2010
"""
    study = loaded(tmp_path, table, parameters=PARAMETERS + "noise,,0.1,0.5,\n")
    assert sorted(study.priors.names) == ["error_prevalence_dhs_2010", "noise", "rate", "share"]
