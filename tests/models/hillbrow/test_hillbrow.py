from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hillbrow_reference import simulate
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan
from scipy.optimize import brentq

from prepcal.calibrate import InputError, batch, build_model, compare, fit, lhs, load_study
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.calibrate.compiling.many_draws import ParameterDraws
from prepcal.models.hillbrow import Hillbrow
from prepcal.models.hillbrow.epidemic import LEVELS
from prepcal.models.hillbrow.outcomes import EFFECTIVENESS, HORIZONS, lowest_condom_use

INCREASING = {"scenario": "increasing", "condom_before": 0.5}


def prior_draws(study, count):
    values = study.priors.from_normals(np.random.default_rng(0).normal(size=(count, len(study.priors.free))))
    return values, ParameterDraws(study.priors.names, values)


def targets(*rows):
    table = pd.DataFrame(rows, columns=["measure", "group", "year"])
    return table.assign(estimate=0.1, low=0.05, high=0.15)


def test_the_graph_is_a_scan_and_matches_the_printed_equations():
    study = load_study("hillbrow")
    values, p = prior_draws(study, 300)
    history = simulate(p, 2014)
    expected = [history[target.query.start][target.query.group][0] for target in study.targets]
    np.testing.assert_allclose(study.predictor(values), np.transpose(expected), rtol=1e-9)
    predicted = build_model(study)["predicted"]
    assert any(isinstance(variable.owner.op, Scan) for variable in ancestors([predicted]) if variable.owner)


def test_any_date_or_span_can_be_a_target():
    rows = [("prevalence", "men", "1980"), ("prevalence", "fsw", "1990.1"), ("prevalence", "fsw", "1990-1990.5")]
    rows += [("incidence", "men", "1990.3"), ("incidence", "fsw", "1990-1991"), ("incidence", "fsw", "2035")]
    study = load_study("hillbrow", targets=targets(*rows), set={"structure": "reduced", **INCREASING})
    values, p = prior_draws(study, 50)
    history = simulate(p, 2035, full=False, condom_before=0.5, ramp_ends=1994)
    first, second, third = (history[year]["fsw"][0] for year in (1990, 1990.25, 1990.5))
    _, at_risk, risk = np.moveaxis([history[1990 + quarter / 4]["fsw"] for quarter in range(4)], 1, 0)
    expected = [
        p["prevalence_men_1980"],
        0.6 * first + 0.4 * second,
        (first + 2 * second + third) / 4,
        -4 * np.log1p(-history[1990.25]["men"][2]),
        np.average(-4 * np.log1p(-risk), weights=at_risk, axis=0),
        -4 * np.log1p(-history[2035]["fsw"][2]),
    ]
    np.testing.assert_allclose(study.predictor(values), np.transpose(expected), rtol=1e-7)


@pytest.mark.parametrize("year", ["1979", "2036", "2030-2040", ""])
def test_a_date_outside_the_period_is_refused(year):
    with pytest.raises(InputError, match="from 1980 to 2035"):
        load_study("hillbrow", data=targets(("prevalence", "fsw", year)))


def test_the_gradient_matches_finite_differences():
    density = LogDensity(build_model("hillbrow"))
    point = np.random.default_rng(1).normal(size=density.dimension)
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    np.testing.assert_allclose(density(point)[1], differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "prep_year", "ramp_ends"),
    [({"condom_before": 0.7}, 2015, 2014), pytest.param(INCREASING, 1995, 1994, marks=pytest.mark.slow)],
)
def test_baseline_and_prep_compiled_together_give_what_each_gives_alone(options, prep_year, ramp_ends):
    """The results' one graph holds both scans; the reference runs each alone."""
    study, condoms = (
        load_study("hillbrow", set=options),
        {"condom_before": options["condom_before"], "ramp_ends": ramp_ends},
    )
    _, draws = prior_draws(study, 12)
    found = {result.name: result for result in study.model.results(draws)}
    history = simulate(draws, 2035, **condoms)
    expected = np.array([[history[year][group] for year in range(1980, 2036)] for group in ("fsw", "men")])
    np.testing.assert_allclose(found["prevalence"].values, np.moveaxis(expected[:, :, 0], -1, 0), rtol=1e-9)
    np.testing.assert_allclose(
        found["incidence"].values, np.moveaxis(-4 * np.log1p(-expected[:, :, 2]), -1, 0), rtol=1e-7
    )

    lowest, seen = found["lowest_condom_use_tolerated"].values[:, 0], set()
    rng = np.random.default_rng(1)
    for row, comparator, cut, horizon in rng.integers([12, 2, 4, 6], size=(40, 4)).tolist():
        p = {name: draws[name][row] for name in Hillbrow().parameters}
        last = prep_year + HORIZONS[horizon] - 0.25
        allowed = history[last if comparator else prep_year - 0.25]["fsw"][2][row]

        def excess(condom, p=p, last=last, cut=cut, allowed=allowed):
            on_prep = simulate(p, last, **condoms, prep=(prep_year, EFFECTIVENESS[cut], condom))
            return on_prep[last]["fsw"][2] - allowed

        threshold = 0 if excess(0) <= 0 else 1 if excess(1) > 0 else brentq(excess, 0, 1, xtol=1e-8)
        seen.add(threshold if threshold in (0, 1) else "between")
        assert lowest[row, 1, comparator, cut, horizon] == pytest.approx(100 * threshold, abs=0.01)
    assert {0, "between"} <= seen


@pytest.mark.slow
def test_the_static_threshold_is_the_closed_form_without_cofactors():
    study = load_study("hillbrow", set={"structure": "reduced"})
    _, p = prior_draws(study, 50)
    found = {result.name: result.values[:, 0] for result in study.model.results(p)}
    efficacy, cut = p["condom_efficacy"][:, None], np.array(EFFECTIVENESS)
    expected = 100 * np.maximum(0, (1 - (1 - efficacy * 0.7) / (1 - cut)) / efficacy)
    static = found["lowest_condom_use_tolerated"][:, 0]
    np.testing.assert_allclose(static, np.broadcast_to(expected[:, None, :, None], static.shape), atol=1e-4)
    np.testing.assert_allclose(found["condom_reduction_tolerated"], (70 - found["lowest_condom_use_tolerated"]) / 0.7)


def test_where_no_condom_use_is_enough_the_threshold_is_full_use():
    risks = np.tile(2 - LEVELS**2, (4, 1))
    lowest, never_enough = lowest_condom_use(risks, np.array([0.5, 1.75, 3, np.nan]))
    np.testing.assert_allclose(lowest, [1, 0.5, 0, np.nan], atol=1e-6)
    assert never_enough.tolist() == [True, False, False, False]


@pytest.mark.slow
def test_lhs_window_nuts_and_importance_sampling_agree(tmp_path):
    runs = [
        fit("hillbrow", tmp_path / "nuts", likelihood="window"),
        lhs("hillbrow", tmp_path / "lhs", samples=200_000),
        fit("hillbrow", tmp_path / "importance", likelihood="window", method="importance"),
    ]
    comparison = compare(runs, tmp_path / "comparison")
    assert comparison.trusted and comparison.agree


@pytest.mark.slow
def test_importance_sampling_gives_the_interval_posterior_of_nuts(tmp_path):
    runs = [fit("hillbrow", tmp_path / method, method=method) for method in ("nuts", "importance")]
    comparison = compare(runs, tmp_path / "comparison")
    assert comparison.trusted and comparison.agree


@pytest.mark.slow
def test_every_scenario_in_the_example_plan_passes_the_gate(tmp_path):
    done = batch(Path(__file__).parents[3] / "docs/files/hillbrow-plan.toml", tmp_path)
    assert done.table["run"].nunique() == 12 and done.passed, set(done.table["reason"])
