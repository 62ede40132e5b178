"""Pooled, correlated and random-walk priors, against the multivariate normals that they make."""

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import toposort
from scipy import special, stats
from toy import assert_follows
from vector_toy import ERROR, SEEN, SITES, vector_study

from prepcal.calibrate import InputError, build_model, fit, lhs, load_study, update, validate
from prepcal.calibrate.compiling.many_draws import ParameterDraws

ONES, STEPS = np.ones((4, 4)), np.minimum.outer(np.arange(4), np.arange(4))
# Rows, correlations, and the covariance of the four entries, whose means are all 10.
JOINT = {
    "pooled": ({"level": "normal(centre, 0.5)", "centre": "normal(10, 2)"}, "", 4 * ONES + 0.25 * np.eye(4)),
    "correlated": ({"level": "normal(10, 2)"}, "level,level,0.7", 2.8 * ONES + 1.2 * np.eye(4)),
    "walk": ({"level": "random_walk(0.5)", "level[north]": "normal(10, 2)"}, "", 4 * ONES + 0.25 * STEPS),
}
UNKNOWN_SPREAD = {"level": "normal(centre, spread)", "centre": "normal(10, 2)", "spread": "halfnormal(1)"}
TANGLED = {
    "level": "lognormal(median=typical, sdlog=spread)",
    "level[west]": "gamma(mean=level[north], sd=1)",
    "typical": "gamma(shape=20, rate=2)",
    "spread": "halfnormal(0.3)",
    "use": "random_walk(pace)",
    "use[north,1]": "beta(2, 8)",
    "use[south,2]": "beta(mean=use[north,3], size=level)",
    "pace": "exponential(mean=0.2)",
}


def tangled(folder, sites=SITES):
    more = ', "use": Vector(PROPORTION, site=SITES, week=range(1, 5))'
    return vector_study(folder, TANGLED, "typical,spread,-0.4\nlevel,pace,0.05", "POSITIVE", more, sites)


def conjugate(covariance, seen):
    rows = [SITES.index(site) for site in seen]
    gain = covariance[:, rows] @ np.linalg.inv(covariance[np.ix_(rows, rows)] + ERROR**2 * np.eye(len(rows)))
    return 10 + gain @ (np.array(list(seen.values())) - 10), covariance - gain @ covariance[rows]


def assert_conjugate(run, covariance, seen=SEEN):
    assert run.converged
    mean, covariance = conjugate(covariance, seen)
    level = run.draws["posterior"]["level"]
    for at, site in enumerate(SITES):
        assert_follows(level.sel(site=site), stats.norm(mean[at], covariance[at, at] ** 0.5))
    assert_follows(run.draws["outcomes/total"]["total"], stats.norm(mean.sum(), covariance.sum() ** 0.5))


@pytest.mark.parametrize("kind", JOINT)
def test_the_prior_is_the_multivariate_normal(tmp_path, kind):
    rows, correlations, covariance = JOINT[kind]
    priors = load_study(vector_study(tmp_path, rows, correlations)).priors
    factor = priors.from_normals(np.eye(len(priors.free))) - 10
    np.testing.assert_allclose(factor[:, :4].T @ factor[:, :4], covariance)
    values = priors.from_normals(np.random.default_rng(0).normal(size=(5, len(priors.free))))
    joint = stats.multivariate_normal(np.full(len(priors.names), 10), factor.T @ factor)
    np.testing.assert_allclose(priors.log_densities(values).sum(axis=-1), joint.logpdf(values))
    np.testing.assert_allclose(priors.intervals[1, :4], 10 + 1.96 * np.diag(covariance) ** 0.5, atol=0.15)


@pytest.mark.parametrize("kind", ["pooled", *(pytest.param(k, marks=pytest.mark.slow) for k in ("correlated", "walk"))])
def test_the_posterior_is_the_conjugate_one_and_the_runs_inputs_read_back(tmp_path, kind):
    rows, correlations, covariance = JOINT[kind]
    study = load_study(vector_study(tmp_path / "study", rows, correlations))
    run = fit(study, tmp_path / "run")
    assert_conjugate(run, covariance)
    assert not load_study(run.path / "inputs").priors.differences(study.priors)


@pytest.mark.slow
def test_an_update_of_pooled_entries_is_the_conjugate_posterior_of_all_the_data(tmp_path):
    rows, _, covariance = JOINT["pooled"]
    run = fit(vector_study(tmp_path / "study", rows), tmp_path / "run")
    (tmp_path / "new.csv").write_text(f"measure,group,estimate,error,sd\nlevel,west,11.5,normal,{ERROR}\n")
    assert_conjugate(update(run, tmp_path / "new", data=tmp_path / "new.csv"), covariance, SEEN | {"west": 11.5})


def test_a_hypercube_keeps_the_correlations(tmp_path):
    folder = vector_study(tmp_path / "study", *JOINT["correlated"][:2], seen={"North": 10}, error=100)
    level = lhs(folder, tmp_path / "run", samples=4000).draws["posterior"]["level"].values.reshape(-1, 4)
    np.testing.assert_allclose(np.cov(level.T), JOINT["correlated"][2], atol=0.3)


def test_tangled_priors_have_one_value_inverse_and_density_by_every_route(tmp_path):
    priors = load_study(tangled(tmp_path)).priors
    normals = np.random.default_rng(1).normal(size=len(priors.free))
    values = priors.from_normals(normals)
    graph = priors.graph(pt.as_tensor(normals), lambda _, numbers: pt.as_tensor(numbers))[1]
    np.testing.assert_allclose(graph.eval(mode="FAST_COMPILE"), values)
    np.testing.assert_allclose(priors.from_shares(special.ndtr(normals)), values)
    np.testing.assert_allclose(priors.to_normals(values), normals, atol=1e-8)
    steps = 1e-6 * np.eye(len(normals))
    slopes = priors.free_of(priors.from_normals(normals + steps) - priors.from_normals(normals - steps)) / 2e-6
    expected = stats.norm.logpdf(normals).sum() - np.linalg.slogdet(slopes)[1]
    assert priors.log_densities(values).sum() == pytest.approx(expected, abs=1e-5)
    assert not load_study(load_study(tmp_path)).priors.differences(priors)


def test_a_graph_does_not_grow_with_the_number_of_entries(tmp_path):
    def operations(count):
        model = build_model(tangled(tmp_path / str(count), [*SITES, *(f"site {at}" for at in range(count))]))
        return len(list(toposort([model.logp(), *model.deterministics])))

    assert operations(30) == operations(300)


def test_a_walk_of_a_positive_vector_is_on_its_log_and_passes_through_a_fixed_entry(tmp_path):
    study = load_study(
        vector_study(tmp_path, {"level": "random_walk(0.1)"}, "", "POSITIVE"), set={"level[far_east]": 5}
    )
    values = study.priors.from_normals(np.array([0.0, 0.0, 1.0]))
    np.testing.assert_allclose(values, [5 ** (1 / 3), 5 ** (2 / 3), 5, 5 * np.exp(0.1)])
    assert "starts one step from 1" in " ".join(study.notes)


def test_a_flag_fixes_a_vector_an_entry_or_a_hyperparameter(tmp_path):
    folder = vector_study(tmp_path, UNKNOWN_SPREAD | {"other": "beta(1, 1)"}, "level,other,0.2", more=', "other": REAL')
    for value in ("1,2,3,4", [1, 2, 3, 4]):
        study = load_study(folder, set={"level[west]": 9, "level": value})
        assert [prior.estimate for prior in study.priors.fixed] == [1, 2, 3, 9] and len(study.priors.free) == 1
        assert "centre and spread" in " ".join(study.notes) and "Correlations with" in " ".join(study.notes)
    assert load_study(folder, set={"spread": 2, "other": 0.5}).priors.from_normals(np.ones(5))[0] == pytest.approx(14)
    with pytest.raises(InputError, match="takes 1, or 4"):
        load_study(folder, set={"level": "1,2"})
    with pytest.raises(InputError, match=r"spread is the sd in .* must be above 0"):
        load_study(folder, set={"spread": 0})


def test_draws_give_and_replace_a_vector_or_an_entry(tmp_path):
    priors = load_study(tangled(tmp_path)).priors
    draws = ParameterDraws(
        priors.names, priors.from_normals(np.random.default_rng(0).normal(size=(3, len(priors.free))))
    )
    assert draws["use"].shape == (3, 4, 4)
    np.testing.assert_array_equal(draws["use"][:, 1, 2], draws["use[south,3]"])
    np.testing.assert_array_equal(draws.replace(level=[1, 2, 3, 4])["level[south]"], 2)
    np.testing.assert_allclose(
        draws.evaluate(lambda p: p.use * p["level[west]"]), draws["use"] * draws["level"][:, 3:, None]
    )


@pytest.mark.parametrize(
    ("rows", "correlations", "message"),
    [
        ({"level": "normal(a, 1)", "a": "normal(b, 1)", "b": "normal(a, 1)"}, "", "in a circle: . on . on ."),
        ({"level": "normal(level, 1)"}, "", "in a circle"),
        ({"level": "normal(centre, 1)"}, "", "names 'centre', which has no row"),
        ({"level": "normal(0, s)", "s": "uniform(-1, 1)"}, "", "s: a uniform prior covers values"),
        ({"level": "normal(0, level[west])", "level[west]": "normal(1, 1)"}, "", "must be above 0"),
        ({"level": "normal(a, 1)", "a": "random_walk(1)"}, "", "runs along a vector"),
        ({"level": "normal(a, 1)", "a": "normal(level, 1)"}, "", "Name one entry"),
        ({"level[north]": "normal(0, 1)"}, "", r"no row for level\[south\], level\[far east\]"),
        ({"level": "normal(0, 1)", "level[wst]": "normal(0, 1)"}, "", r"Did you mean 'level\[west\]'"),
        ({"levle": "normal(a, 1)", "a": "normal(0, 1)"}, "", r"(?s)\A(?!.*no parameter 'a').*no parameter 'levle'"),
        ({"level": "normal(0, 1)", "": "normal(0, 1)"}, "", "the name is blank"),
        ({"level": "normal(0, 1)"}, "level,level,-0.5", "not positive definite"),
        ({"level": "normal(0, 1)"}, "level[north],level[west],1", "above -1 and below 1"),
        ({"level": "normal(0, 1)"}, "level[north],levle,0.1", "row 2: the study has no parameter 'levle'"),
        (
            {"level": "normal(0, 1)"},
            "level[north],level[west],0.1\nlevel[west],level[north],0.2",
            "another correlation",
        ),
    ],
)
def test_priors_that_cannot_hold_together_say_why(tmp_path, rows, correlations, message):
    with pytest.raises(InputError, match=message):
        load_study(vector_study(tmp_path, rows, correlations))


@pytest.mark.parametrize(
    ("vector", "message"),
    [
        ("Vector(REAL)", "has no labels"),
        ("Vector(REAL, age=['a', 'A'])", "repeats a label"),
        ("Vector(REAL, draw=[1, 2])", "dimension called 'draw'"),
        ("Vector(REAL, site=['a'])", "other labels for 'site'"),
        ("Vector(REAL, place=['Congo, Rep.'])", "no comma"),
    ],
)
def test_a_badly_declared_vector_says_why(tmp_path, vector, message):
    with pytest.raises(InputError, match=message):
        load_study(vector_study(tmp_path, {"level": "normal(0, 1)"}, more=f', "other": {vector}'))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "correlations"),
    [
        (UNKNOWN_SPREAD, ""),
        ({"level": "gamma(mean=10, sd=2)"}, "level,level,0.7"),
        ({"level": "random_walk(pace)", "level[north]": "normal(10, 2)", "pace": "halfnormal(0.5)"}, ""),
    ],
    ids=JOINT,
)
def test_the_intervals_pass_validation(tmp_path, rows, correlations):
    assert validate(vector_study(tmp_path / "study", rows, correlations), tmp_path / "out", replicates=100).passed


def test_arithmetic_in_a_pooled_prior_is_worked_out_for_each_entry_and_reads_back(tmp_path):
    rows = {
        "level": "normal(Centre + 2 * shift, 1 / sqrt(precision))",
        "level[west]": "normal(centre + 3 * shift[north], 1 / sqrt(precision))",
        "shift": "normal(1, 1)",
        "shift[south]": "normal(5, 1)",
        "centre": "student_t(3, 10, 2)",
        "precision": "gamma(shape=0.001, rate=0.001)",
    }
    study = load_study(vector_study(tmp_path, rows, more=', "shift": Vector(REAL, site=SITES)'))
    assert not load_study(study).priors.differences(study.priors) and len(study.priors.pooled_blocks) == 1
    assert study.priors["level[south]"].parents == ["centre", "shift[south]", "precision"]
    priors = load_study(study, set={"precision": 4}).priors
    normals = np.zeros(len(priors.free))
    normals[priors.free_columns(priors.names[:4])] = 1
    np.testing.assert_allclose(priors.from_normals(normals)[:4], [12.5, 20.5, 12.5, 13.5])
    with pytest.raises(InputError, match=r"1 / sqrt\(precision\) must be above 0, but is not where precision is 0"):
        load_study(study, set={"precision": 0})


@pytest.mark.parametrize(
    ("text", "is_sound"),
    [
        ("normal(0, exp(a))", True),
        ("normal(0, sqrt(a^2 + b^2))", True),
        ("beta(mean=b / (b + exp(a)), size=5)", True),
        ("normal(0, b * a)", False),
        ("normal(log(a), b)", False),
        ("loguniform(b, exp(a))", False),
    ],
)
def test_arithmetic_is_refused_only_if_the_priors_can_carry_it_out_of_range(tmp_path, text, is_sound):
    rows = {"level": text, "a": "normal(0, 1)"} | ({"b": "halfcauchy(1)"} if "b" in text else {})
    if is_sound:
        assert load_study(vector_study(tmp_path, rows)).priors["a"].support == (-np.inf, np.inf)
        return
    with pytest.raises(InputError) as refused:
        load_study(vector_study(tmp_path, rows))
    assert [each.code for each in refused.value.notices] == ["priors.formula_out_of_range"] and str(refused.value)
