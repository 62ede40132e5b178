"""A user's model, in days and with two groups, against SciPy."""

from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
import pytest
from ode_helpers import raises_fault, run
from scipy.integrate import quad, solve_ivp

from prepcal.core.errors import did_you_mean
from prepcal.models import POSITIVE, Measure, ModelError, Parameters, Query
from prepcal.models.ode import CompartmentalModel, Cumulative, Events, Flow, Number, Rate, Share

GROUPS, SIZES = ["children", "adults"], np.array([300.0, 700.0])
X, VALUES = pt.tensor("x", shape=(3,)), np.array([7.0, 0.2, 0.5])
P = Parameters(["unrelated", "recovery", "contact"], X)


class Outbreak(CompartmentalModel):
    parameters: ClassVar = {"contact": POSITIVE, "recovery": POSITIVE}
    settings: ClassVar = {"vaccination": np.zeros(2), "vaccination_day": 0.0}
    period, step, time_unit = (0, 60), 0.25, "day"

    def initial(self, p):
        return {"well": SIZES - 1, "ill": [1, 1], "immune": [0, 0]}

    def flows(self, p, t, y):
        yield Flow("well", "ill", p.contact * np.array([2, 1]) * y.ill.sum() / 1000, name="infection")
        yield Flow("ill", "immune", p.recovery)
        yield Flow("well", "immune", p.vaccination * (t >= p.vaccination_day))

    def observe(self, p, t, y, flow):
        return {
            "prevalence": Share(y.ill, of=SIZES, groups=GROUPS),
            "incidence": Rate(flow.infection, per=y.well, groups=GROUPS),
            "in_bed": Number(y.ill.sum()),
            "cases": Events(flow.infection, groups=GROUPS),
        }


def infections(y):
    return 0.5 * np.array([2, 1]) * y[2:].sum() / 1000 * y[:2]


def reference():
    def derivatives(t, y):
        return np.r_[-infections(y), infections(y) - 0.2 * y[2:]]

    return solve_ivp(derivatives, (0, 60), [299, 699, 1, 1], dense_output=True, rtol=1e-11, atol=1e-11).sol


def test_every_kind_of_measure_agrees_with_scipy_at_an_instant_and_over_a_span():
    y = reference()

    def integral(place):
        return quad(lambda t: y(t)[place].sum(), 10, 17.5)[0]

    expected = {
        Query("cases", "adults", 10, 17.5): y(10)[1] - y(17.5)[1],
        Query("prevalence", "adults", 21.3, 21.3): y(21.3)[3] / 700,
        Query("prevalence", "children", 0, 0): 1 / 300,
        Query("prevalence", "children", 10, 17.5): integral(2) / 300 / 7.5,
        Query("incidence", "adults", 10, 10): infections(y(10))[1] / y(10)[1],
        Query("incidence", "children", 10, 17.5): (y(10)[0] - y(17.5)[0]) / integral(0),
        Query("in_bed", "all", 60, 60): y(60)[2:].sum(),
        Query("in_bed", "all", 10, 17.5): integral(slice(2, 4)) / 7.5,
        Query("cases", "children", 5, 5): infections(y(5))[0],
    }
    np.testing.assert_allclose(run([X], Outbreak().predict(P, [*expected]))(VALUES), [*expected.values()], rtol=2e-5)


def test_measures_are_read_from_the_declaration():
    assert Outbreak().measures["incidence"] == Measure("rate", ("children", "adults"))
    assert Outbreak().measures["in_bed"] == Measure("count", ("all",))


def test_halving_the_step_refines_even_between_targets_closer_than_a_step():
    queries = [Query("in_bed", "all", day, day) for day in range(1, 21)]
    coarse = Outbreak()
    coarse.step = 4
    models = [coarse, coarse.with_step(2), coarse.with_step(2).with_step(1)]
    errors = [abs(run([X], model.predict(P, queries))(VALUES)[-1] - reference()(20)[2:].sum()) for model in models]
    assert errors[0] > 8 * errors[1] > 64 * errors[2]


def test_a_continued_solve_equals_a_whole_one_and_an_unchanged_scenario_averts_exactly_nothing():
    model, state, rate = Outbreak(), pt.dvector("state"), pt.dvector("rate")

    def cases(p, t, y, flow):
        return {"cases": Cumulative(flow.infection.sum())}

    def continued(**settings):
        return model.solve(P, [60], cases, start=10, state=state, vaccination_day=12, **settings)["cases"][0]

    stored = run([X], model.state_at(P, 10))(VALUES)
    scenario, baseline = run([X, state, rate], continued(vaccination=rate)), run([X, state], continued())
    whole = run([X, rate], model.solve(P, [10, 60], cases, vaccination=rate, vaccination_day=12)["cases"])
    assert scenario(VALUES, stored, [0.1, 0]) == pytest.approx(np.diff(whole(VALUES, [0.1, 0]))[0], rel=1e-12)
    assert scenario(VALUES, stored, [0.1, 0]) < scenario(VALUES, stored, [0, 0]) - 10
    assert scenario(VALUES, stored, [0, 0]) == pytest.approx(baseline(VALUES, stored), rel=1e-13)


def test_default_trajectories_label_every_measure_and_group():
    class OneDraw:
        def __len__(self):
            return 1

        def evaluate(self, graph):
            return run([X], graph(P))(VALUES)[None]

    results = {result.name: result for result in Outbreak().results(OneDraw())}
    prevalence = results["prevalence"]
    assert list(results) == ["prevalence", "incidence", "in_bed", "cases"]
    assert list(prevalence.dims) == ["group", "day"]
    np.testing.assert_allclose(
        prevalence.values[0], reference()(prevalence.dims["day"])[2:] / SIZES[:, None], rtol=1e-4
    )
    assert results["incidence"].unit == "per person-day"


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        (Query("cases", "adults", -1, 5), "outside the model's period"),
        (Query("cases", "adults"), "no year"),
        (Query("cases", "elders", 1, 5), "its groups are children, adults"),
    ],
)
def test_a_query_that_cannot_be_answered_is_given_its_reason(query, reason):
    with pytest.raises(ModelError, match=reason):
        Outbreak().predict(P, [query])


@pytest.mark.parametrize(
    ("arguments", "code", "figures"),
    [
        ({"vacination": 1}, "unknown_name", {"suggestion": did_you_mean("vaccination", ["vaccination"])}),
        ({"vaccination": 1}, "setting_shape", {"expected": [2]}),
        ({"start": 2}, "start_without_state", {}),
        ({"start": 2, "state": np.ones(5)}, "state_shape", {"size": 6}),
    ],
)
def test_a_solve_that_cannot_be_made_is_explained(arguments, code, figures):
    with raises_fault(code, **figures):
        Outbreak().solve(P, [5], **arguments)


def test_a_measure_needs_a_value_for_each_of_its_groups():
    class Ungrouped(Outbreak):
        def observe(self, p, t, y, flow):
            return {"in_bed": Number(y.ill)}

    with raises_fault("measure_shape", measure="in_bed"):
        _ = Ungrouped().measures
