"""Programs give PyTensor's answers, compile nothing for new targets or priors, and leave the rest to PyTensor."""

import gc
from collections import OrderedDict

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.scan.utils import until
from random_expressions import assert_same, interpreted, with_gradient
from scipy import special

from prepcal.calibrate import build_model, init, load_study
from prepcal.calibrate.compiling import FallbackWarning, c_functions, log_density, program
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.calibrate.compiling.many_draws import BatchFunction
from prepcal.calibrate.compiling.program import lower
from prepcal.calibrate.likelihood.surveys import penalised_log_likelihood
from prepcal.models import ModelError
from prepcal.models.ode import solve

X = pt.tensor("x", shape=(6,), dtype="float64")
POINT = np.array([0.3, 0.8, 0.5, 0.1, 0.6, 0.4])
SPARSE = np.random.default_rng(0).normal(size=(4, 6)) * (np.arange(24).reshape(4, 6) % 5 < 2)


def scan(*arguments, **options):
    return pytensor.scan(*arguments, **options, return_updates=False)


def with_lags(x):
    def step(before, now, third, first, total, rate):
        return rate[0] * first - pt.exp(rate[1]) * third * now + before, total + first.sum(), pt.sin(first)

    lagged, total, waves = scan(
        step,
        sequences=[{"input": x, "taps": [-1, 0]}],
        outputs_info=[{"initial": x.reshape((3, 2)), "taps": [-3, -1]}, x[0], None],
        non_sequences=[x[::-1]],
    )
    return (lagged + total[:, None] * waves).ravel()[:10]


def one_after_another(x):
    first = scan(lambda state, rate: pt.tanh(state * rate), outputs_info=[x], non_sequences=[x], n_steps=4)
    return scan(lambda given, state: state * given + x[2], [first], [first[-1]], go_backwards=True)[-1]


def still_and_constant(x):
    steps = scan(lambda a, b, c: (a, pt.exp(x[:2]), pt.ones(2, "float64")), outputs_info=[x[:2]] * 3, n_steps=3)
    return pt.concatenate([part[-1] * x[3] for part in steps])


def solved_twice(x):
    def decay(start):
        return solve({"y": start}, lambda t, y: {"y": -x[2:4] * y.y * (t < x[1])}, [0.5, 1], start=0, step=0.1)["y"]

    return decay(pt.specify_shape(decay(x[:2])[-1], 2)).ravel()


GRAPHS = {
    "lags": (with_lags, 10),
    "one scan after another": (one_after_another, 6),
    "a state that stands still": (still_and_constant, 6),
    "two solves": (solved_twice, 4),
    "weights that are mostly 0": (lambda x: SPARSE @ pt.exp(x) + pt.outer(x, x).sum(axis=0) @ SPARSE.T, 4),
    "stacks of matrices": (lambda x: (x.reshape((2, 1, 3)) @ (x[:3, None] * SPARSE[:2, None, :3])).ravel(), 6),
    "special functions": (lambda x: pt.gammaln(3 * x) * pt.erfcinv(x[0]) + pt.erfinv(x), 6),
    "the input itself": (lambda x: x, 6),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_a_program_has_pytensors_values_and_gradients(name):
    def graph(x):
        return pt.specify_shape(GRAPHS[name][0](x), GRAPHS[name][1])

    with pytensor.config.change_flags(cxx=""):  # Or a scan's step would be compiled to C.
        plain = pytensor.function([X], with_gradient(graph(X), X), mode=Mode("vm", None))(POINT)
    assert_same(interpreted(graph, (6,))(POINT), plain)


def test_a_program_owns_all_that_it_points_to():
    run = interpreted(solved_twice, (6,))
    before = run(POINT)
    gc.collect()
    litter = [np.full(size, np.nan) for size in range(1, 100) for _ in range(50)]
    assert litter
    assert_same(run(POINT), before)


def test_copies_of_a_graph_are_computed_once():
    def once():
        return solved_twice(pt.specify_shape(one_after_another(SPARSE.T @ (SPARSE @ X)), 6)).sum()

    one, two = (lower([X], outputs).schedule for outputs in ([once()], [once(), once()]))
    assert len(one.places) == len(two.places)


def test_a_changed_step_is_never_answered_from_a_cache():
    for rate in (0.5, 0.25):
        run = interpreted(lambda x, rate=rate: scan(lambda y: rate * y, None, [x], n_steps=2)[-1], (6,), pt.sum)
        assert_same(run(POINT), [rate**2 * POINT, np.full(6, rate**2)])


def test_a_weight_of_0_does_not_hide_a_draw_that_failed():
    function = BatchFunction(lambda p: np.array([[1.0, 0], [2, 0]]) @ pt.log(p.tensor), ["a", "b"])
    np.testing.assert_array_equal(function(np.array([[1.0, 1], [1, -1]])), [[0, 0], [np.nan, np.nan]])


LEFT = {
    "an operation with no formula": lambda: pt.arctan(X),
    "a shape that depends on the draw": lambda: X[X > 0.4],
    "an altered gradient": lambda: pytensor.gradient.disconnected_grad(X) * X,
    "a sum of truths": lambda: X * ((X > 0.2) + (X > 0.4)),
    "a check of the draw": lambda: pytensor.raise_op.Assert()(X, X[0] > 0),
    "a scan that may stop": lambda: scan(lambda y: (2 * y, until(y > 9)), None, [X[0]], n_steps=9),
    "large arrays": lambda: pt.exp(X[0] * np.ones((1000, 1)) * np.arange(1000.0)),
}


@pytest.mark.filterwarnings("error::prepcal.calibrate.compiling.FallbackWarning")
@pytest.mark.parametrize("name", LEFT)
def test_what_a_program_cannot_do_is_left_to_pytensor(name):
    assert lower([X], [LEFT[name]()]) is None


def test_a_graph_that_is_left_still_gives_its_answer_or_its_fault():
    function = BatchFunction(lambda p: pytensor.raise_op.Assert()(pt.erf(p.a), p.a > 0), ["a"])
    assert function(np.array([[0.3]])) == pytest.approx(special.erf(0.3))
    assert function.route == "pytensor"
    with pytest.raises(ModelError) as raised:
        function(np.array([[-0.3]]))
    assert raised.value.notices[0].code == "compiling.failed_running"


@pytest.mark.parametrize("stage", ["lowering.lower_scan", "program.make_schedule"])
def test_an_unexpected_error_falls_back_with_a_warning(stage, monkeypatch):
    def broken(*_):
        raise IndexError("a slip")

    monkeypatch.setattr(f"prepcal.calibrate.compiling.{stage}", broken)
    monkeypatch.setattr(program, "_recent", OrderedDict())
    with pytest.warns(FallbackWarning, match="a slip") as caught:
        assert lower([X], [one_after_another(X)]) is None
    assert caught.pop(FallbackWarning).message.notice.code == "compiling.unexpected_fallback"


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("hillbrow", "incidence,men,2021.3,0.02,0.01,0.03"),
        ("template-compartments", "prevalence,all,71.3,0.02,0.01,0.03"),
    ],
)
def test_a_survey_at_a_new_date_compiles_nothing(name, row, tmp_path, monkeypatch):
    LogDensity(build_model(name)), load_study(name).predictor
    monkeypatch.setattr(c_functions, "_compile", lambda *_: pytest.fail("it compiled"))
    (tmp_path / "new.csv").write_text(f"measure,group,year,estimate,low,high\n{row}\n")
    study = load_study(name, data=[tmp_path / "new.csv"])
    assert len(study.targets) == len(load_study(name).targets) + 1
    assert_density_is_numpys(study)


LOOPS = """
import numpy as np
import pytensor.tensor as pt
from prepcal.models import POSITIVE, Measure, Model, Option, iterate
from prepcal.models.ode import CompartmentalModel, Flow, Share

OPTIONS = {"cut": Option(0.3, "Cut in the rate"), "launch": Option(2.0, "When the cut begins")}

def rate(model, p, t):
    return p.rate * pt.switch(t >= model.chosen["launch"], 1 - model.chosen["cut"], 1)

class Solved(CompartmentalModel):
    parameters, options, period, step = {"rate": POSITIVE}, OPTIONS, (0, 5), 0.05
    def initial(self, p):
        return {"left": 1}
    def flows(self, p, t, y):
        yield Flow("left", None, rate(self, p, t))
    def observe(self, p, t, y, flow):
        return {"left": Share(y.left, of=1)}

class Stepped(Model):
    parameters, options, period = {"rate": POSITIVE}, OPTIONS, (0, 5)
    measures = {"left": Measure("proportion", ["all"])}
    def predict(self, p, queries):
        advance = lambda t, y: {"left": y["left"] * pt.exp(-rate(self, p, t) / 2)}
        return iterate(advance, {"left": 1.0}, np.arange(0, 5, 0.5))["left"][-1:]
"""


@pytest.mark.parametrize("model", ["Solved", "Stepped"])
def test_other_numbers_for_a_loops_options_compile_nothing_and_give_the_closed_form(model, tmp_path, monkeypatch):
    for name, text in {
        "model.py": LOOPS,
        "study.toml": f'model = "model.py:{model}"',
        "parameters.csv": "name,low,high\nrate,0.1,0.5\n",
        "targets.csv": "measure,group,year,estimate,low,high\nleft,all,5,0.3,0.2,0.4\n",
    }.items():
        (tmp_path / name).write_text(text)
    LogDensity(build_model(tmp_path)), load_study(tmp_path).predictor
    monkeypatch.setattr(c_functions, "_compile", lambda *_: pytest.fail("it compiled"))
    for cut, launch in ((0.3, 2), (0.55, 3.5), (0.9, 0.5)):
        study = load_study(tmp_path, set={"cut": cut, "launch": launch})
        exact = np.exp(-0.2 * (launch + (5 - launch) * (1 - cut)))
        assert study.predictor(np.array([[0.2]])).item() == pytest.approx(exact, rel=1e-8)
        assert_density_is_numpys(study)


def test_other_families_of_priors_compile_nothing(tmp_path, monkeypatch):
    folder = init("template-difference", tmp_path / "study")
    LogDensity(build_model(folder)), load_study(folder).predictor
    monkeypatch.setattr(c_functions, "_compile", lambda *_: pytest.fail("it compiled"))
    (folder / "parameters.csv").write_text(
        "name,estimate,low,high,distribution\ncontact_rate,0.3,0.2,0.5,lognormal\nturnover,0.1,0.05,0.2,normal\n"
        "seed_prevalence,0.01,0.005,0.02,beta\nprep_effectiveness,0.7,0.5,0.8,triangular\n"
    )
    assert_density_is_numpys(load_study(folder))


def test_a_density_that_is_left_to_pytensor_is_the_same(monkeypatch):
    monkeypatch.setattr(log_density, "lower", lambda *_, **__: None)
    assert_density_is_numpys(load_study("template-bernoulli"), route="pytensor")


def test_windows_and_surveys_share_one_solve(tmp_path):
    (tmp_path / "limit.csv").write_text("measure,group,year,low,high,likelihood\nprevalence,all,30,0.01,0.4,window\n")
    study = load_study("template-compartments", data=[tmp_path / "limit.csv"])
    model = build_model(study)
    assert model.potentials and model.observed_RVs and len(LogDensity(model)._program.schedule.routines) == 1
    assert_density_is_numpys(study)


def assert_density_is_numpys(study, route="program"):
    def by_numpy(normals):
        values = study.priors.from_normals(normals)
        prior = -0.5 * (normals**2 + np.log(2 * np.pi)).sum(axis=1)
        return prior + penalised_log_likelihood(study, values, study.predictor(values))

    point = 0.4 * np.random.default_rng(1).normal(size=len(study.priors.free))
    density = LogDensity(build_model(study))
    assert (density.route, study.predictor.route) == (route, "program")
    value, slopes = density(point)
    nudges = 1e-6 * np.eye(len(point))
    assert value == pytest.approx(by_numpy(point[None])[0], rel=1e-10)
    differences = (by_numpy(point + nudges) - by_numpy(point - nudges)) / 2e-6
    np.testing.assert_allclose(slopes, differences, atol=1e-6 * np.abs(slopes).max())
