"""The worth of a survey, against closed forms and nested Monte Carlo."""

import numpy as np
import pytest
from scipy import signal, special, stats

from prepcal.diagnostics.decision.choice import Choice
from prepcal.diagnostics.decision.sample_information import SimulatedSurvey
from prepcal.diagnostics.decision.survey_value import Worth

DRAWS, REPEATS = 4000, 8


def judged(results, outcome, benefit):
    """The variance removed and the value of information, each with its error; and that of perfect information."""
    benefit = benefit.reshape(DRAWS, -1)
    stake = Choice(benefit, 0 * benefit, np.ones_like(benefit), exclusive=True).stake()
    survey, benefit = SimulatedSurvey(results), stake.net_benefit(1)
    removed = np.ravel(survey.variance_removed(outcome[:, None]))
    return removed, survey.value(stake, benefit, np.full(DRAWS, True)), stake.value_of_perfect_information(benefit)


def assert_within_errors(found, expected):
    assert abs(found[0] - expected) <= 3 * found[1]


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


@pytest.mark.parametrize("tested", [1, 10, 100, 5000])
def test_a_binomial_survey_of_a_beta_share_has_the_closed_forms(tested):
    rng = np.random.default_rng(tested)
    share = rng.beta(6, 14, DRAWS)
    removed, value, _ = judged(rng.binomial(tested, share, (REPEATS, DRAWS)), share, share - 0.32)
    counts = np.arange(tested + 1)
    gains = np.maximum((6 + counts) / (20 + tested) - 0.32, 0)
    assert_within_errors(removed, tested / (20 + tested))
    assert_within_errors(value, stats.betabinom.pmf(counts, tested, 6, 14) @ gains)
    assert removed[1] < 0.01 and value[1] < 0.0015


@pytest.mark.parametrize("autocorrelation", [0, 0.8])
def test_a_normal_survey_of_a_normal_mean_errs_by_its_stated_error(autocorrelation):
    scores = []
    for rng in map(np.random.default_rng, range(25)):
        mean = signal.lfilter([np.sqrt(1 - autocorrelation**2)], [1, -autocorrelation], rng.normal(size=DRAWS + 50))[
            50:
        ]
        removed, value, _ = judged(rng.normal(mean, 1, (2, DRAWS)), mean, mean + 0.3)
        scores.append([(removed[0] - 0.5) / removed[1], (value[0] - normal_loss(0.3, np.sqrt(0.5))) / value[1]])
    assert np.abs(np.mean(scores, axis=0)).max() < 0.6
    assert np.std(scores, axis=0) == pytest.approx([1, 1], abs=0.35)


def test_a_curved_case_of_three_options_agrees_with_nested_monte_carlo():
    def model(rng, size):
        risk, other = rng.normal(size=(2, size))
        share = special.expit(risk - 1 + 0.4 * other)
        outcome = np.sin(2 * risk) + 0.3 * other**2
        return share, outcome, np.c_[np.exp(0.6 * risk) - 1.2, 0.5 - risk**2 + 0.3 * other]

    rng = np.random.default_rng(1)
    share, outcome, benefit = model(rng, DRAWS)
    removed, value, _ = judged(rng.binomial(40, share, (REPEATS, DRAWS)), outcome, benefit)
    # The outer loop is over every result, and the inner weighs fresh draws by their likelihood.
    share, outcome, benefit = model(rng, 100_000)
    weights = stats.binom.pmf(np.arange(41)[:, None], 40, share) / len(share)
    chances = weights.sum(axis=1)
    assert_within_errors(removed, chances @ (weights @ outcome / chances - outcome.mean()) ** 2 / outcome.var())
    assert_within_errors(value, np.maximum(weights @ benefit, 0).max(axis=1).sum() - max(*benefit.mean(axis=0), 0))


def test_value_grows_with_size_towards_that_of_perfect_information():
    rng = np.random.default_rng(2)
    share = rng.beta(6, 14, DRAWS)
    found = [judged(rng.binomial(4**power, share, (REPEATS, DRAWS)), share, share - 0.3) for power in range(9)]
    values, errors = np.transpose([value for _, value, _ in found])
    assert (np.diff(values) > -errors[1:]).all() and (values <= found[0][2]).all()
    assert values[-1] == pytest.approx(found[0][2], rel=0.01)


def test_a_survey_of_something_else_is_worth_nothing_even_where_the_choice_is_closest():
    found = []
    for rng in map(np.random.default_rng, range(10)):
        measured, benefit = rng.normal(size=(2, DRAWS))
        removed, value, _ = judged(rng.normal(measured, 0.1, (2, DRAWS)), benefit, benefit - benefit.mean())
        assert_within_errors(removed, 0)
        assert_within_errors(value, 0)
        found.append(value[0])
    assert np.mean(found) < 0.008  # A choice that was judged on its own draws would gain twice this.


def test_outcomes_that_are_constant_undefined_or_a_chance_and_results_that_never_vary():
    rng = np.random.default_rng(3)
    mean, other = rng.normal(size=(2, DRAWS))
    outcomes = np.c_[0 * mean + 0.1, np.where(other > 0, mean, np.nan), np.nan * mean, mean > 0]
    removed = SimulatedSurvey(rng.normal(mean, 1, (REPEATS, DRAWS))).variance_removed(outcomes)
    assert removed.value[0] == 0 and np.isnan(removed.value[2])
    assert_within_errors((removed.value[1], removed.error[1]), 0.5)
    assert_within_errors((removed.value[3], removed.error[3]), 2 / np.pi * np.arcsin(0.5))
    assert SimulatedSurvey(np.zeros((1, DRAWS))).variance_removed(outcomes[:, 1:2]).value.tolist() == [0]


def test_the_size_that_pays_best_is_where_the_value_rises_as_fast_as_the_cost():
    multiples = 2.0 ** np.arange(-4, 5)

    def best(each):
        value = 1e5 * (multiples / (multiples + 1))[:, None]
        return Worth(1000, multiples, 1000 * multiples * each, value, value, value, 0 * value + 100).best_size(0)

    assert best(11).size == pytest.approx(1000 * (np.sqrt(100 / 11) - 1), rel=0.06)
    assert best(120).size == 0 and best(0.01).is_at_end
