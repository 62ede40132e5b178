"""The outcomes, as a fit computes them, against the same scenarios in the independent reading of the paper."""

import numpy as np
import pytest
from bangalore_reference import Reference
from test_bangalore_model import NAMES, REFERENCE, TYPICAL, changed, typical_state

from prepcal.calibrate.compiling.many_draws import ParameterDraws
from prepcal.models.bangalore import Bangalore

VALUES = dict(zip(NAMES, TYPICAL, strict=True))
CHASTE_COUPLES = changed(TYPICAL, regular_partner_acts_vaginal=0, regular_partner_acts_anal=0)
DRAWS = ParameterDraws(NAMES, np.array([TYPICAL, CHASTE_COUPLES]))
BOTH = {"priority": "fsw_and_high_risk_msm", "coverage_percent": 60, "adherence_percent": 50}


def results_of(**options):
    return {result.name: result for result in Bangalore(**options).results(DRAWS)}


def cell(result, **labels):
    return result.values[0][tuple(list(known).index(labels[dim]) for dim, known in result.dims.items())]


@pytest.fixture(scope="module")
def results():
    return results_of()


@pytest.mark.parametrize("changes", [False, True])
def test_infections_averted_and_life_years_agree_with_the_printed_equations(results, changes):
    options = {"migration": 0.3, "frozen": 2003, "art_for_all": 2017} if changes else {}
    if changes:
        results = results_of(condom_migration=0.3, condoms_frozen=True, art_for_all=True)
    rates = results["prep_start_rate"].values[0, 2, 1] * [0, 1, 1, 1, 1]
    baseline, years = Reference(VALUES, **options), np.arange(2017, 2038)
    at_start = (
        baseline.solve([1996, 2003, 2004, 2011, 2017], typical_state(1996))[-1] if changes else typical_state(2017)
    )
    stored = np.r_[at_start[:532], np.zeros(14)]
    without, with_prep = (
        np.vstack([stored, reference.solve(years, stored)])
        for reference in (baseline, Reference(VALUES, start_rate=rates, adherence=0.5, **options))
    )
    averted = (without - with_prep)[:, 532:]
    found = cell(results["infections_averted"], **BOTH, horizon_years=10, group="adults")
    assert found == pytest.approx(averted[10].sum(), rel=1e-3)
    found = cell(results["infections_averted_percent"], **BOTH, horizon_years=5, group="fsw_and_msm")
    assert found == pytest.approx(100 * averted[5, :5].sum() / without[5, 532:537].sum(), rel=1e-3)
    life_years = np.trapezoid((with_prep - without)[:, :532].sum(axis=1))
    prep_years = np.trapezoid(with_prep[:, 28:42].sum(axis=1))
    assert cell(results["life_years_gained"], **BOTH) == pytest.approx(100 * life_years / prep_years, rel=0.02)
    more = np.trapezoid((with_prep - without)[:, :532].T * 1.03 ** (2017.0 - years))
    cost = 100 * more[28:42].sum() + 150 * more[42:].reshape(7, 5, 14)[:, 3].sum()
    decision = results["programmes"]
    assert [decision.values[0, -1], decision.cost[0, -1]] == pytest.approx([more.sum(), cost], rel=0.02)


@pytest.mark.parametrize("routes", [("commercial", "between_men"), ("regular",)])
def test_attributable_fractions_agree_with_the_printed_equations(results, routes):
    reference = Reference(VALUES)
    stored = np.r_[typical_state(1996)[:532], np.zeros(14)]
    usual = (typical_state(2006) - typical_state(1996))[532:].sum()
    reference.closed = routes
    left = reference.solve([1996, 2006], stored)[0, 532:].sum()
    found = cell(results["attributable_fraction"], route="_and_".join(routes), period="1996-2005", group="adults")
    assert found == pytest.approx(100 * (1 - left / usual), rel=1e-3)


def test_each_programme_reaches_its_coverage(results):
    assert np.abs(results["coverage_reached"].values[0] - np.array([20, 40, 60])[:, None]).max() < 0.2


def test_the_chance_of_elimination_counts_incidence_below_one_in_a_thousand(results):
    state = typical_state(2027)
    infections, negative = REFERENCE.derivatives(2027, state)[532:], state[:42].reshape(3, 14).sum(axis=0)
    members = {"fsw": slice(3, 5), "adults": slice(None)}
    expected = {group: infections[who].sum() / negative[who].sum() < 1e-3 for group, who in members.items()}
    assert set(expected.values()) == {True, False}
    for group, below in expected.items():
        assert cell(results["elimination_without_prep"], horizon_years=10, group=group) == below


def test_closing_a_route_that_carries_nothing_averts_exactly_nothing(results):
    fractions = results["attributable_fraction"]
    assert (fractions.values[1, list(fractions.dims["route"]).index("regular")] == 0).all()
