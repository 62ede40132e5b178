"""Fixed entries of walks, against conditioned multivariate normals, and what a fixed value cannot tell."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats
from vector_toy import vector_study

from prepcal.calibrate import InputError, load_study

YEARS = [f"y{number}" for number in range(8)]
STEP_BY_YEAR = {f"pace[{year}]": str(0.1 * (at + 1)) for at, year in enumerate(YEARS)}
SCALES = {
    "REAL": ("normal", lambda x: x),
    "POSITIVE": ("lognormal", np.log),
    "PROPORTION": ("logitnormal", special.logit),
}


def walk_study(folder, rows, support="REAL", more="", correlations=""):
    """`rows` gives each name's distribution, or the number at which it is fixed."""
    vector_study(folder, {}, correlations, support, more, YEARS, {"y7": 0.5})
    lines = (f'{name},,"{cell}"' if "(" in str(cell) else f"{name},{cell}," for name, cell in rows.items())
    (folder / "parameters.csv").write_text("\n".join(["name,estimate,distribution", *lines]), encoding="utf-8")
    return folder


def warnings_of(study):
    assert all(study.notes)
    return {each.code.removeprefix("parameters."): each.figures for each in study.notices if each.severity == "warning"}


def assert_conditioned(priors, scale, mean, sds, fixed):
    """The entries are a walk from `mean` with steps of `sds`, given those that are `fixed`."""
    totals = np.cumsum(np.square(sds))
    whole = np.minimum.outer(totals, totals)
    free = [at for at in range(8) if at not in fixed]
    gain = whole[np.ix_(free, list(fixed))] @ np.linalg.inv(whole[np.ix_(list(fixed), list(fixed))])
    means = mean + gain @ (scale(np.array(list(fixed.values()))) - mean)
    covariance = whole[np.ix_(free, free)] - gain @ whole[np.ix_(list(fixed), free)]
    centre = scale(priors.from_normals(np.zeros(len(free)))[free])
    factor = scale(priors.from_normals(np.eye(len(free)))[:, free]) - centre
    np.testing.assert_allclose(centre, means, atol=1e-9)
    np.testing.assert_allclose(factor.T @ factor, covariance, atol=1e-9)
    normals = np.random.default_rng(0).normal(size=(3, len(free)))
    values = priors.from_normals(normals)
    np.testing.assert_allclose(priors.to_normals(values), normals, atol=1e-8)
    on_scale = scale(values[:, free])
    jacobian = np.log((scale(values[:, free] + 1e-7) - scale(values[:, free] - 1e-7)) / 2e-7).sum(axis=1)
    expected = stats.multivariate_normal(means, covariance).logpdf(on_scale) + jacobian
    np.testing.assert_allclose(priors.log_densities(values).sum(axis=1), expected, atol=1e-5)


@pytest.mark.parametrize("support", SCALES)
@pytest.mark.parametrize("fixed", [{5: 0.8}, {1: 0.3}, {2: 0.2, 3: 0.6, 7: 0.4}, {0: 0.5, 4: 0.7}])
def test_fixed_entries_hold_the_walk_by_a_row_or_a_setting_and_read_back(tmp_path, support, fixed):
    family, scale = SCALES[support]
    rows = {"level": "random_walk(0.3)", "level[y0]": f"{family}(-0.5, 2)"}
    values = {f"level[y{at}]": value for at, value in fixed.items()}
    by_setting = load_study(walk_study(tmp_path, rows, support), set=values)
    by_row = load_study(walk_study(tmp_path, rows | values, support))
    for study in (by_setting, by_row, load_study(by_setting)):
        assert_conditioned(study.priors, scale, -0.5, [2, *[0.3] * 7], fixed)
        assert not warnings_of(study)


def test_the_step_into_a_fixed_entry_has_its_own_sd(tmp_path):
    rows = {"level": "random_walk(2 * pace)", "level[y5]": 4, **STEP_BY_YEAR}
    study = load_study(walk_study(tmp_path, rows, more=', "pace": Vector(POSITIVE, site=SITES)'))
    again = load_study(study)
    assert not again.priors.differences(study.priors)
    assert_conditioned(again.priors, lambda x: x, 0, 0.2 * np.arange(1, 9), {5: 4})
    more_fixed = load_study(study, set={"level[y2]": 1, "level[y5]": 3})
    assert_conditioned(more_fixed.priors, lambda x: x, 0, 0.2 * np.arange(1, 9), {2: 1, 5: 3})


def test_a_walk_that_is_written_entry_by_entry_is_held_too(tmp_path):
    rows = {f"level[{year}]": "random_walk(1)" for year in YEARS} | {"level[y0]": "normal(20, 0.1)", "level[y5]": 25}
    priors = load_study(walk_study(tmp_path, rows)).priors
    assert_conditioned(priors, lambda x: x, 20, [0.1, *[1] * 7], {5: 25})
    assert priors["level[y4]"].median == pytest.approx(24, abs=0.01)


def test_a_walk_of_unknown_pace_is_a_bridge_at_each_pace_on_arrays_and_graphs(tmp_path):
    rows = {"level": "random_walk(pace)", "level[y0]": 0, "level[y4]": 8, "pace": "halfcauchy(1)"}
    study = load_study(walk_study(tmp_path, rows))
    assert warnings_of(study) == {"fixed_is_no_evidence": {"fixed": ["level[y4]"], "names": ["pace"]}}
    priors = study.priors
    normals = np.zeros(len(priors.free))
    normals[priors.free_columns(["pace", "level[y1]"])] = 0.7, 1
    *level, pace = values = priors.from_normals(normals)
    assert level[1] == pytest.approx(2 + pace * 0.75**0.5) and level[2] == pytest.approx((2 * level[1] + 8) / 3)
    graph = priors.graph(pt.constant(normals), lambda name, numbers: pt.constant(numbers))[1]
    np.testing.assert_allclose(graph.eval(mode="FAST_COMPILE"), values)


@pytest.mark.parametrize(
    ("rows", "correlations", "code"),
    [
        ({"level": "random_walk(1)", "level[y0]": "uniform(1, 2)", "level[y3]": 5}, "", "entry_not_held"),
        ({"level": "random_walk(1)", "level[y3]": 0}, "", "entry_not_held"),
        ({"level": "lognormal(m, 1)", "m": "normal(0, 1)", "level[y3]": 5}, "", "fixed_is_no_evidence"),
        ({"level": "lognormal(0, 1)", "level[y3]": 5}, "level,level,0.5", "correlations_lost"),
    ],
)
def test_what_a_fixed_entry_cannot_move_is_a_warning(tmp_path, rows, correlations, code):
    assert list(warnings_of(load_study(walk_study(tmp_path, rows, "POSITIVE", "", correlations)))) == [code]


def test_a_column_of_correlations_that_is_not_read_is_refused(tmp_path):
    walk_study(tmp_path, {"level": "normal(0, 1)"})
    (tmp_path / "correlations.csv").write_text(
        "name,other,correlation,kind\nlevel,level,0.5,kendall\n", encoding="utf-8"
    )
    with pytest.raises(InputError) as refused:
        load_study(tmp_path)
    assert [(each.code, each.column) for each in refused.value.notices] == [("table.column_not_read", "kind")]
