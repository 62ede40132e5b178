"""Which parameters a graph reads. Nothing here is compiled."""

import numpy as np
import pytensor.tensor as pt
import pytest
from toy import toy_study

from prepcal import calibrate
from prepcal.calibrate.compiling.dependence import reads
from prepcal.calibrate.inference.change import Change
from prepcal.models import Parameters
from prepcal.models.ode import solve
from prepcal.models.steps import iterate
from prepcal.models.tracing.fusion import fuse

NAMES = list("abcd")


def solved(p):
    rates = p.vector(NAMES)
    return solve({"y": rates[0]}, lambda t, y: {"y": -rates[2] * y.y * (t > 1)}, [2.0], start=0, step=0.5)["y"]


def stepped(p):
    return iterate(lambda _, state: {"y": state["y"] * p.d}, {"y": pt.ones(())}, np.arange(3.0))["y"]


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (lambda p: p.a * p.c, "ac"),
        (lambda p: pt.exp(p.vector("dcb"))[1:], "bc"),
        (lambda p: pt.concatenate([p.vector("ab"), pt.ones(2), p.vector("cd")])[np.array([1, 2, 5])], "bd"),
        (lambda p: p.tensor.reshape((2, 2)).T[0].sum(), "ac"),
        (lambda p: pt.arange(9.0)[p.b.astype("int64")], "b"),
        (lambda p: pt.switch(p.a > 5, p.b, 0), "ab"),
        (lambda p: pt.sort(p.tensor)[0], "abcd"),
        (lambda p: fuse(lambda p, more: p.b * more, p, p.c), "bc"),
        (lambda p: p.a * (1 - p.b * 0.0) + (p.vector("cd") * [0, 1]).sum(), "acd"),
        (solved, "ac"),
        (stepped, "d"),
    ],
)
def test_a_graph_reads_just_the_parameters_that_can_reach_its_answer(graph, expected):
    vector = pt.tensor(shape=(4,), dtype="float64")
    answer = graph(Parameters(NAMES, vector))
    assert "".join(name for name in NAMES if reads(answer, vector, np.isin(NAMES, [name]))) == expected


def objections(study, **changes):
    found = Change(study, calibrate.load_study(study, set=changes)).objections()
    return [(notice.code, notice.figures) for notice in found]


def fit_reads(parameter, parents=()):
    return "sampling.change_is_fitted", {"parameter": parameter, "parents": list(parents)}


def test_a_parameter_reaches_the_fit_through_the_priors_and_errors_that_depend_on_it(tmp_path):
    priors = 'name,estimate,distribution\nshare,,"beta(shape, 5)"\nrate,0.1,\nshape,2,\nspread,0.1,\n'
    targets = "measure,group,year,positive,tested,dispersion\nprevalence,all,2020,30,100,spread\n"
    study = calibrate.load_study(toy_study(tmp_path, targets, priors))
    assert objections(study, rate=0.2) == objections(study, shape=2) == []
    assert objections(study, shape=3) == [fit_reads("share", ["shape"])]
    assert objections(study, spread=0.2)


def test_a_simulator_has_no_graph_to_vouch_for_a_change(tmp_path):
    study = calibrate.load_study(calibrate.init("template-simulator", tmp_path / "study"))
    assert objections(study) == []
    assert objections(study, prep_coverage=0.123)[0][0] == "sampling.change_to_simulator"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "free", "fitted"),
    [
        ("scaleup-kenya", {"prep_unit_cost_fsw": 100}, {"art_efficacy": 0.9}),
        ("sexwork", {"prep_efficacy": 0.5}, {"condom_efficacy": 0.9}),
        ("bangalore", {"art_for_all": True, "prep_cost": 5}, {"art_efficacy": 0.9}),
        ("national-malawi", {"lenacapavir_price": 20, "art_cost": 99, "horizon": 2045}, {"band_error": 0.1}),
    ],
)
def test_prices_and_scenarios_of_built_in_models_leave_their_fits_alone(name, free, fitted):
    study = calibrate.load_study(name)
    assert objections(study, **free) == []
    assert objections(study, **fitted) == [fit_reads(each) for each in fitted]
