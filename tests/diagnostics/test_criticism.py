"""The analyses of a run as tables, against closed forms and against ArviZ's own labelled functions."""

from dataclasses import replace

import arviz_stats
import numpy as np
import pytest
from scipy import stats
from synthetic_runs import SURVEY_SD, SURVEYS, exact_posterior, synthetic_record

from prepcal.diagnostics.criticism.goodness_of_fit import predictive_table, tail_probability
from prepcal.diagnostics.criticism.learning import learning_table, moved_by_noise, pressed_end, share_moved, trade_offs
from prepcal.diagnostics.criticism.leave_one_out import leave_one_out
from prepcal.diagnostics.criticism.sensitivity import power_scaling_table, range_table, weighted_quantiles
from prepcal.diagnostics.decision.information import driver_table, share_by_noise, variance_shares
from prepcal.diagnostics.stored.posterior import Posterior


@pytest.fixture(scope="module")
def fitted():
    return Posterior(synthetic_record((4, 10_000)))


def two_sided(distribution, observed):
    return 2 * np.minimum(distribution.cdf(observed), distribution.sf(observed))


def predictive(posterior):
    return stats.norm(posterior.mean(), np.hypot(posterior.std(), SURVEY_SD))


def test_leave_one_out_gives_the_exact_fit_without_each_survey(fitted):
    table = leave_one_out(fitted, fitted.headlines[:1])
    assert table["reliable"].all()
    for left_out, row in enumerate(table.to_dict("records")):
        without = exact_posterior(np.delete(SURVEYS, left_out))
        assert row["median_without"] == pytest.approx(without.mean(), abs=0.01)
        assert row["headline_without"] == pytest.approx(without.mean() + 0.5, abs=0.015)
        assert row["elpd"] == pytest.approx(predictive(without).logpdf(SURVEYS[left_out]), abs=0.02)
        assert row["tail_probability"] == pytest.approx(two_sided(predictive(without), SURVEYS[left_out]), abs=0.02)


def test_leave_one_out_agrees_with_arviz(fitted):
    theirs, ours = arviz_stats.loo(fitted.run.draws, pointwise=True, reff=1.0), leave_one_out(fitted, [])
    assert ours["elpd"].to_numpy() == pytest.approx(theirs.elpd_i.values)
    assert ours["pareto_k"].to_numpy() == pytest.approx(theirs.pareto_k.values)


def test_a_survey_that_alone_fixes_its_quantity_is_never_left_out_even_when_pareto_k_comes_out_low():
    records = (synthetic_record((4, 600), surveys=[10.0], survey_sd=0.3, seed=seed) for seed in range(12))
    tables = [leave_one_out(Posterior(record), []).iloc[0] for record in records]
    assert min(row["pareto_k"] for row in tables) < 0.7
    assert not any(row["reliable"] for row in tables)
    assert all(np.isnan(row["median_without"]) for row in tables)


def test_predictive_tail_probabilities_are_the_exact_ones(fitted):
    table = predictive_table(fitted)
    after = two_sided(predictive(exact_posterior(SURVEYS)), SURVEYS)
    assert table["posterior_tail_probability"].to_numpy() == pytest.approx(after, abs=0.015)
    before = two_sided(predictive(exact_posterior([])), SURVEYS)
    assert table["prior_tail_probability"].to_numpy() == pytest.approx(before, abs=0.07)


def test_a_count_of_zero_is_no_surprise_when_most_simulated_counts_are_zero():
    assert tail_probability(np.array([[0.0]] * 9 + [[1.0]]), np.array([0.0])) == pytest.approx(0.9)


def test_power_scaling_agrees_with_arviz(fitted):
    level = replace(fitted.headlines[0], draws=fitted.values[:, 0])
    ours = power_scaling_table(fitted, [level]).iloc[0]
    for group in ("prior", "likelihood"):
        theirs = arviz_stats.psense(fitted.run.draws, var_names=["level"], group=group)["level"].item()
        assert ours[group] == pytest.approx(theirs, rel=1e-3)


def test_power_scaling_gives_no_figure_for_uniform_priors(fitted):
    record = replace(fitted.run, parameters=fitted.run.parameters.assign(distribution="uniform"))
    assert power_scaling_table(Posterior(record), fitted.headlines[:1])["prior"].isna().all()


def test_changing_a_uniform_prior_gives_the_new_priors_own_quantiles(fitted):
    share = replace(fitted.headlines[0], draws=fitted.values[:, 1])
    table = range_table(fitted, [share, fitted.headlines[1]]).set_index(["headline", "parameter", "change"])
    exact = {
        "middle half": stats.uniform(0.25, 0.5),
        "towards low": stats.triang(0),
        "towards high": stats.triang(1),
    }
    for change, prior in exact.items():
        found = table.loc[(0, "share", change), ["centre", "low", "high"]].to_numpy(dtype=float)
        assert found == pytest.approx(prior.ppf([0.5, 0.025, 0.975]), abs=0.01)
        assert table.loc[(1, "share", change), "centre"] == pytest.approx(100 * prior.sf(0.75), abs=1)
        assert table.loc[(0, "idle", change), "centre"] == pytest.approx(0.5, abs=0.01)


def test_a_range_that_misses_the_posterior_gives_no_figure(fitted):
    wide = fitted.run.parameters.assign(prior_high=[11.96, 10, 1])
    table = range_table(Posterior(replace(fitted.run, parameters=wide)), fitted.headlines[:1])
    assert table.loc[table["centre"].isna(), ["parameter", "change"]].to_numpy().tolist() == [["share", "middle half"]]


def test_weighted_quantiles_pass_over_undefined_draws():
    found = weighted_quantiles(np.array([3, np.nan, 1, 2]), np.array([[1.0, 99, 1, 8], [0, 1, 0, 0]]))
    assert found[0].tolist() == [2, 1, 3]
    assert np.isnan(found[1]).all()


def test_drivers_are_the_first_order_sobol_indices_of_the_ishigami_function():
    x = np.random.default_rng(1).uniform(-np.pi, np.pi, (20_000, 3))
    ishigami = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1] / 2) ** 2
    # With the second term at half its usual frequency, its variance, 49 / 8, and so each index, is unchanged.
    assert variance_shares(x, ishigami[:, None])[:, 0] == pytest.approx([0.3139, 0.4424, 0], abs=0.02)


def test_tables_name_their_headlines_and_by_default_take_those_that_vary(fitted):
    varying = [("averted", ""), ("ends", ""), ("peak", "town")]
    for analysis in (power_scaling_table, range_table, driver_table):
        table = analysis(fitted)
        assert list(dict.fromkeys(zip(table["outcome"], table["cell"], strict=True))) == varying
    influence = leave_one_out(fitted)
    named = list(zip(influence["outcome"], influence["cell"], strict=True))
    assert named == [varying[at] for at in influence["headline"]]


def test_the_drivers_of_a_sum_are_its_terms_shares_of_the_variance(fitted):
    table = driver_table(fitted).query("outcome == 'averted'").set_index("parameter")
    variances = np.array([exact_posterior(SURVEYS).var(), 1 / 12, 0])
    assert table["share_of_variance"].to_numpy() == pytest.approx(variances / variances.sum(), abs=0.02)
    assert (table["share_of_variance"] > table["noise"]).to_dict() == {"level": True, "share": True, "idle": False}


def test_drivers_use_the_draws_in_which_an_outcome_is_defined():
    x = np.random.default_rng(2).random((4000, 30))
    outcomes = np.c_[np.where(x[:, 1] < 0.5, x[:, 0], np.nan), np.full(4000, np.nan)]
    shares = variance_shares(x, outcomes)
    assert shares[0, 0] > 0.99
    assert shares[1:, 0].max() < share_by_noise(2000)
    assert np.isnan(shares[:, 1]).all()


def test_the_parameter_that_was_surveyed_ranks_first_and_the_others_are_within_noise(fitted):
    table = learning_table(fitted)
    assert table["name"].iloc[0] == "level"
    x = np.linspace(5, 15, 2001)
    overlap = np.trapezoid(np.minimum(exact_posterior([]).pdf(x), exact_posterior(SURVEYS).pdf(x)), x)
    assert table["share_moved"].iloc[0] == pytest.approx(1 - overlap, abs=0.03)
    assert (table["share_moved"] > table["noise"]).tolist() == [True, False, False]


def test_the_noise_in_learning_is_rarely_passed_and_is_not_far_above_what_is_seen():
    moved = [share_moved(sample) for sample in np.random.default_rng(3).random((500, 400))]
    assert np.mean(np.array(moved) > moved_by_noise(400)) < 0.01
    assert max(moved) > 0.8 * moved_by_noise(400)


@pytest.mark.parametrize(
    ("posterior", "end"),
    [(stats.beta(1, 6), "low"), (stats.beta(6, 1), "high"), (stats.uniform(), ""), (stats.norm(0.04, 0.005), "")],
)
def test_only_draws_that_pile_on_a_bound_are_pressed_against_it(posterior, end):
    assert pressed_end(posterior.rvs(2000, random_state=4), 2000) == end


def test_a_curved_trade_off_is_found_and_independent_parameters_are_not():
    risk, other, error = np.random.default_rng(5).uniform(0.1, 1, (3, 1000))
    draws = np.c_[risk, other, (1 + error / 100) / risk, np.ones(1000)]
    (pair,) = trade_offs(draws, ["risk", "other", "partners", "stuck"], 1000).to_dict("records")
    assert pair == {"first": "risk", "second": "partners", "correlation": pytest.approx(-1, abs=0.01)}
