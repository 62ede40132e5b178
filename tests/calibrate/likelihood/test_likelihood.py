from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from toy import toy_study

from prepcal.calibrate import load_study
from prepcal.calibrate.likelihood.families import Interval
from prepcal.calibrate.likelihood.surveys import log_likelihood, residuals, surveys_of
from prepcal.calibrate.studies.target import Target
from prepcal.models import Query

INTERVAL = Interval()


def interval(kind, estimate, low, high, level=0.95):
    return Target(Query("m", "g"), kind, "interval", estimate, low, high, level=level)


def density(target, observed, truth):
    with np.errstate(all="ignore"):
        return np.exp(INTERVAL.log_density(np.float64(observed), truth, *INTERVAL.numbers(target), xp=np))


def chance_below(target, value, truth):
    """By integrating the density, on the log of the estimate."""
    cuts = np.log(sorted({1e-12, value, *(x for x in (target.estimate, truth) if 1e-12 < x < value)}))
    pieces = pairwise(cuts)
    return sum(integrate.quad(lambda u: density(target, np.exp(u), truth) * np.exp(u), a, b)[0] for a, b in pieces)


ROWS = [
    interval("rate", 0.072, 0.045, 0.098),
    interval("rate", 0.0053, 0.0013, 0.0093),
    interval("proportion", 0.718, 0.565, 0.812),
    interval("proportion", 0.094, 0.045, 0.137),
    interval("proportion", 0.02, 0.019, 0.3, level=0.9),
    interval("count", 350_000, 320_000, 390_000),
]


@pytest.mark.parametrize("target", ROWS)
def test_the_reported_bounds_are_the_densitys_tail_points(target):
    tail = (1 - target.level) / 2
    assert chance_below(target, target.low, target.estimate) == pytest.approx(tail, abs=1e-6)
    assert chance_below(target, target.high, target.estimate) == pytest.approx(1 - tail, abs=1e-6)


@pytest.mark.parametrize("target", ROWS)
def test_the_bounds_are_a_confidence_interval_for_the_models_value(target):
    tail = (1 - target.level) / 2
    assert chance_below(target, target.estimate, target.low) == pytest.approx(1 - tail, abs=1e-6)
    assert chance_below(target, target.estimate, target.high) == pytest.approx(tail, abs=1e-6)


@pytest.mark.parametrize(("estimate", "low", "high"), [(0.0042, 0, 0.0092), (0, 0, 0.01), (0.99, 0.9, 1)])
def test_a_bound_at_the_edge_keeps_the_density_normalised_and_matches_simulation(estimate, low, high):
    target, truth = interval("proportion", estimate, low, high), (low + high) / 2
    simulated = INTERVAL.simulate(np.random.default_rng(1), np.full(200_000, truth), *INTERVAL.numbers(target))
    at_zero, at_one = (density(target, edge, truth) for edge in (0, 1))
    assert at_zero + chance_below(target, 1 - 1e-12, truth) + at_one == pytest.approx(1, abs=1e-5)
    assert (np.mean(simulated == 0), np.mean(simulated == 1)) == pytest.approx((at_zero, at_one), abs=0.003)
    assert np.mean(simulated <= truth * 1.02) == pytest.approx(
        at_zero + chance_below(target, truth * 1.02, truth), abs=0.005
    )


def test_a_lower_bound_of_zero_does_not_rule_zero_out():
    target = interval("rate", 0.0042, 0, 0.0092)
    at = [density(target, 0.0042, truth) for truth in (0, 0.0042, 0.0092)]
    assert at[0] / at[1] == pytest.approx(np.exp(-(1.959964**2) / 2), rel=1e-5) == at[2] / at[1]


@given(st.lists(st.floats(0.001, 0.999), min_size=3, max_size=3, unique_by=lambda x: round(x, 3)), st.booleans())
def test_simulated_surveys_give_the_bounds_back(figures, is_share):
    low, estimate, high = sorted(figures)
    numbers = INTERVAL.numbers(interval("proportion" if is_share else "rate", estimate, low, high))
    simulated = INTERVAL.simulate(np.random.default_rng(0), np.full(40_000, estimate), *numbers)
    assert (np.mean(simulated < low), np.mean(simulated > high)) == pytest.approx((0.025, 0.025), abs=0.003)


@pytest.mark.parametrize(
    ("row", "reference", "observed"),
    [
        ("prevalence,all,30,100,,,,", stats.binom(100, 0.25), 30),
        ("prevalence,all,60,200,,,2,", stats.binom(100, 0.25), 30),
        ("incidence,all,,,12,400,,", stats.poisson(16), 12),
        ("incidence,all,,,0,100,,", stats.poisson(4), 0),
        ("incidence,all,,,12,400,,0.2", stats.nbinom(5, 5 / 21), 12),
        ("prevalence,all,30,100,,,,0.1", stats.betabinom(100, 2.5, 7.5), 30),
    ],
)
def test_counts_are_scipys_distributions(tmp_path, row, reference, observed):
    header = "measure,group,positive,tested,events,person_years,design_effect,dispersion\n"
    (surveys,) = surveys_of(load_study(toy_study(tmp_path, header + row)))
    values = np.tile([0.25, 0.04], (50_000, 1))
    predicted = values[:, [int(row.startswith("incidence"))]]
    assert surveys.log_densities(values[:1], predicted[:1]).item() == pytest.approx(reference.logpmf(observed))
    simulated = surveys.simulate(values, predicted, np.random.default_rng(2))
    assert (simulated.mean(), simulated.var()) == pytest.approx((reference.mean(), reference.var()), rel=0.03)


@pytest.mark.parametrize(
    "row",
    [
        "prevalence,all,,,,30,100,,,,0.5",
        "incidence,all,,,,,,12,40,,2",
        "incidence,all,,,,,,12,40,0.2,",
        "prevalence,all,0.3,0.25,0.4,,,,,,",
    ],
)
def test_squared_residuals_are_deviances(tmp_path, row):
    header = "measure,group,estimate,low,high,positive,tested,events,person_years,dispersion,weight\n"
    study = load_study(toy_study(tmp_path, header + row))
    values, predicted = np.zeros((3, 2)), np.array([[0.2], [0.3], [0.45]])
    scores = log_likelihood(study, values, predicted)
    expected = np.sqrt(2 * (scores[1] - scores)) * [-1, 0, 1]
    assert residuals(study, values, predicted)[:, 0] == pytest.approx(expected, abs=1e-6)
