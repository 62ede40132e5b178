import ast
import re
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toy import MODEL, PARAMETERS, toy_study

from prepcal.calibrate import check, fit, init, load_study, open_run
from prepcal.calibrate.compiling.many_draws import ParameterDraws
from prepcal.calibrate.studies.settings import builtin_models

ROOT = Path(__file__).parents[3]
PUBLIC = ["calibrate", "models", "models.bernoulli", "models.ode", "models.scaleup", "models.tracing"]


@pytest.mark.parametrize("template", ["template-bernoulli", "template-difference", "template-compartments"])
def test_every_command_works_on_each_template(prepcal, template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert prepcal("init", template, "study").code == 0
    checked = prepcal("check", "study")
    assert checked.code == 0 and "Warning" not in checked.out, checked
    pd.read_csv("study/targets.csv").tail(1).assign(source="Synthetic, another").to_csv("new.csv", index=False)
    for command in ("fit study --out nuts", "lhs study --out lhs", "compare nuts lhs --out both"):
        finished = prepcal(*command.split())
        assert finished.code == 0, finished
    shutil.rmtree("study")
    updated = prepcal("update", "nuts", "--data", "new.csv", "--out", "updated")
    assert updated.code == 0 and "executes" in updated.err
    assert prepcal("report", "updated").code == 0
    assert "could not be built" not in Path("updated/report.html").read_text(encoding="utf-8")
    assert (open_run("updated").outcomes["low"] > 0).all()


def test_the_difference_template_is_its_equations(tmp_path):
    study = load_study(init("template-difference", tmp_path))
    values = study.priors.from_normals(np.random.default_rng(0).normal(size=(5, 4)))
    p = ParameterDraws(study.priors.names, values)
    history = [p["seed_prevalence"]]
    for _ in range(120):
        x = history[-1]
        history.append(x * np.exp(-p["turnover"] / 4) + (1 - x) * (1 - np.exp(-p["contact_rate"] * x / 4)))
    np.testing.assert_allclose(study.predictor(values), np.transpose([history[60], history[120]]))


def test_opening_reporting_and_comparing_never_execute_the_model(prepcal, tmp_path):
    mark = tmp_path / "executed"
    study = toy_study(tmp_path / "study", model=f"{MODEL}\nopen({str(mark)!r}, 'w').close()\n")
    run = fit(study, tmp_path / "run")
    assert (run.path / "inputs" / "model.py").read_bytes() == (study / "model.py").read_bytes()
    assert "model.py" in run.info["input_hashes"]
    mark.unlink()
    open_run(run.path)
    assert prepcal("report", run.path).code == prepcal("compare", run.path, run.path, "--out", tmp_path / "c").code == 0
    assert not mark.exists()


def test_a_model_can_be_an_importable_object(tmp_path, monkeypatch):
    (tmp_path / "importable_toy.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    study = toy_study(tmp_path / "study")
    (study / "study.toml").write_text('model = "importable_toy:Direct"')
    assert check(study).targets["prior_median"][0] == pytest.approx(0.5, abs=0.05)


def with_factor(expression):
    return (
        "import math\nimport numpy as np"
        + MODEL.replace("return p.vector", f"return {expression} * p.vector")
        + OWN_OPERATION
    )


OWN_OPERATION = """
from pytensor.scalar import Tanh
from pytensor.tensor.elemwise import Elemwise

def bent(x, slope):
    class Bent(Tanh):
        name = f"bent{slope}"

        def pullback(self, inputs, outputs, cotangents):
            return [slope * cotangents[0]]

    return Elemwise(Bent())(x)
"""


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("p.shear", ["model.py, line 11", "parameter 'shear'"]),
        ("(1 if p.share > 0.5 else 0.5)", ["model.py, line 11", "Python `if`"]),
        ("math.exp(-p.share)", ["model.py, line 11", "applied to a tensor"]),
        ("np.maximum.reduce([p.share, 0.5])", ["model.py, line 11", "tensor"]),
        ("undefined", ["model.py, line 11", "NameError"]),
        ("(1 +", ["model.py, line 11", "SyntaxError"]),
        ("pt.log(-p.share)", ["no finite answer", "Log", "model.py, line 11"]),
        ("3", ["prevalence all 2020", "between 0 and 1"]),
        ("bent(p.share, 3)", ["gradient for share is wrong"]),
        ("(1 - pt.sqrt(p.rate - pt.minimum(p.rate, 1)))", ["rate is not a number"]),
    ],
)
def test_check_names_a_models_fault_and_shows_no_stack(prepcal, tmp_path, expression, expected):
    finished = prepcal("check", toy_study(tmp_path, model=with_factor(expression)))
    assert finished.code == 2 and "Traceback" not in finished.err
    assert all(words in finished.err for words in expected), finished.err


def with_extra(tmp_path, expression):
    model = with_factor(expression).replace('"rate": POSITIVE', '"rate": POSITIVE, "extra": POSITIVE')
    return toy_study(tmp_path, parameters=PARAMETERS + "extra,,0.5,1,\n", model=model)


@pytest.mark.parametrize("expression", ["pt.floor(10 * p.extra) / 10", "bent(p.extra, 0)"])
def test_check_finds_a_gradient_of_zero(prepcal, tmp_path, expression):
    finished = prepcal("check", with_extra(tmp_path, expression))
    assert finished.code == 2 and "gradient for extra is zero" in finished.err


def test_check_finds_a_parameter_that_is_unused_or_has_no_row(prepcal, tmp_path):
    assert [warning.split(":")[0] for warning in check(with_extra(tmp_path, "1")).warnings] == ["extra is unused"]
    (tmp_path / "parameters.csv").write_text(PARAMETERS)
    assert "no row for extra" in prepcal("check", tmp_path).err


def test_check_says_where_in_the_prior_the_model_gives_nan(tmp_path):
    (warning,) = check(toy_study(tmp_path, model=with_factor("pt.sqrt(0.8 - p.share)"))).warnings
    assert re.search(r"100% of the draws where share is above 0\.(8|799), and in 0% of the rest", warning)
    assert "Sqrt" in warning and "model.py, line 11" in warning


def test_a_fit_whose_prevalence_passes_one_fails_the_gate(tmp_path):
    targets = "measure,group,positive,tested,weight\nprevalence,all,3,10,0\n"
    data = pd.DataFrame([{"measure": "incidence", "group": "all", "events": 12, "person_years": 400}])
    run = fit(
        toy_study(tmp_path / "study", targets, model=with_factor("3")), tmp_path / "run", data=data, method="importance"
    )
    assert "between 0 and 1" in " ".join(run.info["failures"])


def test_the_tutorial_runs_and_gives_the_published_posterior(tmp_path, monkeypatch):
    page = (ROOT / "docs/guides/influenza.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    Path("flu").mkdir()
    for name, text in re.findall(r"`(flu/[\w.]+)`[^`]*?:\n\n```\w+\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(text)
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], names)
    run = names["run"]
    ours = pd.concat([run.parameters.set_index("name"), run.outcomes.set_index("outcome")])[["median", "low", "high"]]
    published = re.findall(r"\| `(\w+)` \| [^|]+ \| ([\d.]+) \(([\d.]+) to ([\d.]+)\) \|", page)
    assert run.converged and len(published) == 4
    for name, *figures in published:
        median, low, high = map(float, figures)
        # Four Monte Carlo errors of a 2.5% point from two runs of 2,000 effective draws, and the printed rounding.
        np.testing.assert_allclose(ours.loc[name], [median, low, high], atol=0.087 * (high - low) + 0.005)


def test_the_api_reference_lists_every_public_name_and_no_other():
    sections = re.split(
        r"^## `prepcal\.([\w.]+)`$", (ROOT / "docs/reference/api.md").read_text(encoding="utf-8"), flags=re.M
    )
    assert sorted(sections[1::2]) == PUBLIC
    for name, text in zip(sections[1::2], sections[2::2], strict=True):
        module, first_cells = (
            import_module(f"prepcal.{name}"),
            re.findall(r"^\| (`.*?`) \|", text.split("\n### ")[0], re.M),
        )
        assert sorted(re.findall(r"`(\w+)", " ".join(first_cells))) == sorted(module.__all__)
        assert all(hasattr(module, each) for each in module.__all__)


def imports_of(file):
    """Pairs of a module, from the package's root, and a name."""
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = ".".join([*package[: len(package) + 1 - node.level], *filter(None, [node.module])])
            yield from ((module, alias.name) for alias in node.names)


def test_the_built_in_models_use_only_public_names():
    folders = builtin_models()
    used = {
        pair
        for name in folders
        for file in (ROOT / "models" / name).glob("*.py")
        for pair in imports_of(file)
        if not pair[0].startswith(f"models.{name}")
    }
    assert len(folders) >= 5 and len(used) > 20
    public = {(module, name) for module in PUBLIC for name in import_module(f"prepcal.{module}").__all__}
    # A built-in model words its faults in the catalogue, and parses groups' names, where a user's writes its own.
    # These check `national`'s population, and are no part of its equations.
    public |= {("models.bands", "Band"), ("models.bands", "age_bands"), ("models.series", "Headcount")}
    # `national` alone offers what-ifs, allocation and a start from Spectrum, so those interfaces are not yet promised.
    unpromised = {"models.what_ifs", "models.allocation", "models.gradient", "models.spectrum"}
    assert {module for module, _ in used - public} <= {"core.errors", "core.groups", "core.notices", *unpromised}
