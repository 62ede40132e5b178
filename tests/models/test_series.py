"""Series in flows and in steps, against closed forms. All figures are made up."""

import re
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import toy_study

from prepcal.calibrate import load_study
from prepcal.models import ModelError, Query, Series, Steps, iterate
from prepcal.models.ode import Flow, interpolate, solve

DATES = np.array([2000, 2001.3, 2002.1, 2004])
VALUES = np.array([[0.1, 0.3], [0.5, 0.0], [0.2, 0.4], [0.3, 0.1]])


def series(dates=DATES, values=VALUES, **declared):
    return Series("art", by="sex", **declared).holding({"sex": ["women", "men"]}, dates, values)


def assert_fault(refused, code, **figures):
    [notice] = refused.value.notices
    assert notice.code == code
    assert {name: notice.figures[name] for name in figures} == figures


def plainly(output, *inputs):
    return pytensor.function(inputs, output, mode=pytensor.compile.mode.Mode("py", "None"))


@given(st.floats(1990, 2010), st.booleans())
def test_numbers_tensors_and_interpolate_all_agree_with_numpy(time, stepwise):
    time = round(time, 1)
    row = max(np.searchsorted(DATES, time, side="right") - 1, 0)
    expected = VALUES[row] if stepwise else [np.interp(time, DATES, column) for column in VALUES.T]
    for found in (series(stepwise=stepwise, before="hold", after="hold")(time), *READERS[stepwise](time)):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def reader(stepwise):
    t, art = pt.dscalar(), series(stepwise=stepwise, before="hold", after="hold")
    return plainly([art(t), interpolate(t, DATES, VALUES, stepwise=stepwise)], t)


READERS = {stepwise: reader(stepwise) for stepwise in (False, True)}


@pytest.mark.parametrize(("stepwise", "total", "slope"), [(False, 155, -10), (True, 130, -10)])
def test_fitted_dates_that_pass_each_other_give_no_answer(stepwise, total, slope):
    turn = pt.dscalar()

    def flows(t, y):
        return {"started": interpolate(t, [2005, turn, 2010], [0.0, 10.0, 20.0], stepwise=stepwise)}

    started = solve({"started": 0}, flows, [2004, 2015], start=2000, step=10)["started"]
    solved = plainly([started, pt.grad(started[1], turn)], turn)
    np.testing.assert_allclose(np.hstack(solved(2007.0)), [0, total, slope], atol=1e-6)
    assert np.isnan(solved(2012.0)[0]).all() and np.isnan(solved(2003.0)[0]).all()


def test_the_solver_lands_on_each_date_so_a_long_step_is_exact_and_so_is_the_gradient():
    lag, linear, steps = pt.dscalar(), series(before=0, after=1), series(stepwise=True, before=0, after="hold")

    def flows(t, y):
        return {"linear": linear(t), "steps": steps(t), "late": steps(t - lag, sex="women")}

    y = solve({"linear": np.zeros(2), "steps": np.zeros(2), "late": 0}, flows, [2005], start=1999, step=10)
    found = plainly([y["linear"][0], y["steps"][0], y["late"][0], pt.grad(y["late"][0], lag)], lag)(0.25)
    held = np.diff([*DATES, 2005]) @ VALUES
    expected = [np.trapezoid(VALUES, DATES, axis=0) + 1, held, held[0] - 0.25 * 0.3, -0.3]
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-8)


@pytest.mark.parametrize(
    ("declared", "start", "end", "expected"),
    [
        ({}, 1999, 2004, "starts at 2000, but the model reads it at 1999.*before="),
        ({"before": 0}, 1999, 2006, "ends at 2004, but the model reads it at 2006.*after="),
        ({"stepwise": True}, 2000, 2005, "ends just before 2004.8"),
    ],
)
def test_a_solve_outside_a_series_is_refused(declared, start, end, expected):
    with pytest.raises(ModelError, match=expected):
        solve({"S": np.ones(2)}, lambda t, y: [Flow("S", None, series(**declared)(t))], [end], start=start, step=1)


def stepped(query, rate_at):
    steps = Steps(0, 1 / 12, [query], multiple=8)
    alive = iterate(lambda t, y: {"alive": y["alive"] * (1 - rate_at(t))}, {"alive": 1}, steps.dates)["alive"]
    return steps.read({("alive", "all"): alive}, {("deaths", "all"): (rate_at(steps.dates), alive[:-1])})


def test_steps_need_a_table_only_as_far_as_they_are_read():
    yearly = series(np.arange(3), VALUES[:3] / 10, stepwise=True)

    def rate_at(t):
        return yearly(t, sex="women")

    assert plainly(stepped(Query("alive", "all", 3, 3), rate_at))() == pytest.approx((0.99 * 0.95 * 0.98) ** 12)
    assert plainly(stepped(Query("deaths", "all", 2, 3), rate_at))() == pytest.approx(0.02)
    for query in (Query("alive", "all", 3.1, 3.1), Query("deaths", "all", 3, 3)):
        with pytest.raises(ModelError) as refused:
            stepped(query, rate_at)
        assert_fault(refused, "models.series_ends_early", last=3, is_open=True)


def test_a_value_that_no_query_reads_may_be_undefined():
    queries = [Query("treated", "all", 1, 1), Query("treated", "all", 1.5, 1.5), Query("treated", "all", 1, 3)]
    treated = pt.constant([np.nan, 0.2, 0.4, 0.8, np.nan])  # Nobody has HIV at first, so the share is 0 / 0.
    read = Steps(0, 1, queries).read({("treated", "all"): treated})
    np.testing.assert_allclose(plainly(read)(), [0.2, 0.3, 0.45])


def test_an_array_that_is_too_short_for_the_steps_is_refused():
    def advance(t, y):
        return {"x": y["x"] * pt.constant(VALUES[:, 0])[t.astype("int64")]}

    with pytest.raises(ModelError) as refused:
        iterate(advance, {"x": 1}, np.arange(6))
    assert_fault(refused, "models.array_too_short", size=4, position=5)


FLOWS = """
import numpy as np
import pytensor.tensor as pt
from prepcal.models import POSITIVE, PROPORTION, Series
from prepcal.models.ode import CompartmentalModel, Flow, Rate, Share
YEARS, ART = np.array([2000.0, 2030]), np.array([0, 0.8])

class Decay(CompartmentalModel):
    parameters, period, step = {"share": PROPORTION, "rate": POSITIVE}, (2000, 2030), 1
    short = Series()
    def initial(self, p):
        return {"S": p.share}
    def flows(self, p, t, y):
        art = @
        yield Flow("S", None, p.rate * art, name="out")
    def observe(self, p, t, y, flow):
        return {"prevalence": Share(y.S, of=1), "incidence": Rate(flow.out, per=1)}
"""


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("np.interp(t, YEARS, ART)", r"Series\(\)"),
        ("pt.interp(t, YEARS, ART)", r"Series\(\)"),
        ("ART[int(t - 2000)]", r"Series\(\)"),
        ("ART[(t - 2000).astype('int64')]", r"Series\(\)"),
        ("pt.constant(ART)[(t - 2000).astype('int64')]", r"Series\(\)"),
        ("{2000: 0.1}[t]", r"Series\(\)"),
        ("ART[np.searchsorted(YEARS, t)]", r"Series\(\)"),
        ("self.short[t]", "called, not indexed"),
        ("self.short(t)", "ends at 2010, but the model reads it at 2020"),
    ],
)
def test_a_table_read_by_time_gets_the_users_line_and_the_way_to_write_it(prepcal, tmp_path, written, expected):
    toy_study(tmp_path, model=FLOWS.replace("@", written))
    (tmp_path / "series").mkdir()
    (tmp_path / "series" / "short.csv").write_text("year,value\n2000,0\n2010,1\n")
    finished = prepcal("check", tmp_path)
    assert finished.code == 2 and re.search(rf"model.py, line 14: .*{expected}", finished.err)


def test_the_manuals_example_gives_its_closed_form(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/series.md").read_text(encoding="utf-8")
    table, model = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    targets = "measure,group,year,positive,tested\nsurvival,men,2025,1,2\n"
    (toy_study(tmp_path, targets, "name,low,high\nmortality,0,1\n", model) / "series").mkdir()
    (tmp_path / "series" / "art.csv").write_text(table)
    years_untreated = 25 - 0.7 * (16 / 2 + 5)
    assert load_study(tmp_path).predictor(np.array([[0.1]])).item() == pytest.approx(np.exp(-0.1 * years_untreated))
