"""`check` blames a model only for what the model does. All figures are synthetic."""

import numpy as np
import pytest
from toy import toy_study

from prepcal.calibrate import check, load_study
from prepcal.calibrate.inference.prior_draws import draw_prior
from prepcal.calibrate.inference.solver import impossible_at_any_step
from prepcal.calibrate.verbs.check import _Examination
from prepcal.core.errors import InputError

TARGET = "measure,group,year,positive,tested\nprevalence,all,1,30,100\n"
HEAD = """
import pytensor.tensor as pt
from prepcal.models import REAL, Measure, Model
from prepcal.models.ode import CompartmentalModel, Events, Flow, Share

class Mine({}):
"""
MEMBERS = {
    "parameters": "parameters = {'x': REAL}",
    "measures": "measures = {'prevalence': Measure('proportion', ['all'])}",
    "predict": "def predict(self, p, queries): return pt.sigmoid(p.x)[None]",
    "period": "period, step = (0, 1), 0.5",
    "initial": "def initial(self, p): return {'S': 1, 'I': 0}",
    "flows": "def flows(self, p, t, y): yield Flow('S', 'I', p.x**2)",
    "observe": "def observe(self, p, t, y, flow): return {'prevalence': Share(y.I, of=1)}",
}
NEEDED = {
    "Model": ["parameters", "measures", "predict"],
    "CompartmentalModel": ["parameters", "period", "initial", "flows", "observe"],
}


def study_with(folder, kind, lines, prior="normal(0, 1)", targets=TARGET):
    model = HEAD.format(kind) + "".join(f"    {line}\n" for line in lines)
    return toy_study(folder, targets, f'name,distribution\nx,"{prior}"\n', model)


@pytest.mark.parametrize(
    ("kind", "member"),
    [
        *(("Model", member) for member in NEEDED["Model"]),
        *(("CompartmentalModel", member) for member in ("initial", "flows", "observe")),
    ],
)
def test_a_member_that_is_misspelt_is_named_with_what_stands_in_its_place(tmp_path, kind, member):
    lines = [MEMBERS[name].replace(member, member[:-1], name == member) for name in NEEDED[kind]]
    with pytest.raises(InputError, match=f"Mine has no `{member}`, though it has `{member[:-1]}`"):
        check(study_with(tmp_path, kind, lines))


@pytest.mark.parametrize(
    ("share", "codes"),
    [
        ("pt.sigmoid(p.x)", []),
        ("pt.clip(p.x - 2000, 0, 1)", []),
        ("pt.exp(-(p.x**2))", []),
        ("pt.where(p.x > 2000, 0.3, 0.1)", ["check.moves_in_jumps"]),
        ("0.3 + 0 * p.x", ["check.unused_parameter"]),
    ],
)
def test_a_vague_prior_that_saturates_a_smooth_model_is_no_fault_of_it(tmp_path, share, codes):
    lines = [MEMBERS[name].replace("pt.sigmoid(p.x)", f"({share})") for name in NEEDED["Model"]]
    study = load_study(study_with(tmp_path, "Model", lines, "normal(0, 1000)"))
    examination = _Examination(study, draw_prior(study, np.random.default_rng(1)))
    assert [notice.code for notice in (*examination.unused_parameters(), *examination.jumps())] == codes


@pytest.mark.parametrize(("sign", "is_models_fault"), [("", False), ("-", True)])
def test_a_negative_count_is_a_fault_only_if_a_finer_step_gives_it_too(tmp_path, sign, is_models_fault):
    """Beyond a rate of 5.6, a step of 0.5 makes the compartment grow, so that fewer than none leave it."""
    lines = [MEMBERS[name] for name in ("parameters", "period")] + [
        "def initial(self, p): return {'S': 1}",
        "def flows(self, p, t, y): yield Flow('S', None, p.x, name='exit')",
        f"def observe(self, p, t, y, flow): return {{'cases': Events({sign}flow.exit)}}",
    ]
    targets = "measure,group,date,events\ncases,all,0-1,1\n"
    study = load_study(study_with(tmp_path, "CompartmentalModel", lines, "uniform(1, 8)", targets))
    values = np.linspace(1, 8, 20)[:, None]
    predicted = study.predictor(values)
    assert study.impossible(predicted)
    assert bool(impossible_at_any_step(study, values, predicted)) == is_models_fault
