"""The value of information and the budget split, against cases with known answers."""

import numpy as np
import pytest
from scipy import optimize, stats

from prepcal.diagnostics.decision.choice import SUM, Choice, Frontier, best_split, units_bought
from prepcal.diagnostics.decision.information import value_by_parameter

DRAWS = 40_000


def normal_loss(mean, sd):
    """The EVPI of a choice between nothing and a normal benefit."""
    z = abs(mean) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def exclusive(benefit):
    """A stake and its net benefits, which are these and then 0."""
    benefit = benefit.reshape(len(benefit), -1)
    stake = Choice(benefit, 0 * benefit, np.ones_like(benefit), exclusive=True).stake()
    return stake, stake.net_benefit(1)


def shared(effect, cost, capacity=np.inf):
    return Choice(*(np.array(each, dtype=float) for each in np.broadcast_arrays(np.atleast_2d(effect), cost, capacity)))


def best_spending(choice, willingness, budget=SUM):
    stake = choice.stake(budget)
    return budget * stake.by_option(stake.taken(stake.net_benefit(willingness).mean(axis=0)) * stake.lengths)


@pytest.mark.parametrize("mean", [-2, 0, 1])
def test_evpi_and_evppi_of_a_linear_benefit_are_normal_loss_integrals(mean):
    parameters = np.random.default_rng(1).standard_normal((DRAWS, 3))
    stake, benefit = exclusive(mean + parameters @ [4, 3, 0])
    values, noise = value_by_parameter(stake, benefit, parameters)
    # Three Monte Carlo errors are about 0.05.
    assert stake.value_of_perfect_information(benefit) == pytest.approx(normal_loss(mean, 5), abs=0.05)
    assert values == pytest.approx([normal_loss(mean, 4), normal_loss(mean, 3), 0], abs=0.05)
    assert noise < 0.05


def test_evppi_sees_a_parameter_that_acts_without_correlating():
    parameters = np.random.default_rng(2).uniform(-1, 1, (DRAWS, 2))
    stake, benefit = exclusive(parameters[:, 0] ** 2 - 1 / 3 + parameters[:, 1] / 2)
    assert value_by_parameter(stake, benefit, parameters)[0] == pytest.approx([2 / 9 / np.sqrt(3), 1 / 8], rel=0.03)


def test_the_noise_of_evppi_covers_parameters_that_do_nothing():
    rng = np.random.default_rng(3)
    parameters = rng.standard_normal((500, 40))
    values, noise = value_by_parameter(*exclusive(parameters[:, 0]), parameters)
    assert values[0] > 3 * noise
    assert 0 < values[1:].max() < 1.5 * noise


def test_information_is_worth_nothing_when_one_option_always_wins():
    stake, benefit = exclusive(np.random.default_rng(4).random((1000, 2)) + np.array([0, 2]))
    assert stake.value_of_perfect_information(benefit) == 0
    assert stake.chance_funded(benefit).tolist() == [0, 1, 0]


def test_tied_options_share_the_chance_of_being_best():
    stake, benefit = exclusive(np.array([[1.0, 1], [-1, -1]]))
    assert stake.chance_funded(benefit).tolist() == [0.25, 0.25, 0.5]


def test_a_choice_worked_by_hand():
    choice = shared([[1, 4], [3, 2]], [100, 200])
    stake = choice.stake()
    assert stake.net_benefit(100) / SUM == pytest.approx(np.array([[0, 1, 0], [2, 0, 0]]))
    assert stake.value_of_perfect_information(stake.net_benefit(100)) == pytest.approx(SUM / 2)
    assert choice.turning_point() == pytest.approx(50)
    assert stake.chance_funded(stake.net_benefit(10)).tolist() == [0, 0, 1]


def test_the_choice_is_the_same_whether_an_option_is_counted_by_the_person_or_the_thousand():
    effect, cost, capacity = np.random.default_rng(5).uniform(1, 2, (3, 100, 2))
    thousands, capacity = np.array([1, 1000]), 30_000 * capacity
    stakes = (shared(effect * each, cost * each, capacity / each).stake() for each in (1, thousands))
    first, second = (stake.net_benefit(1.2) for stake in stakes)
    assert first == pytest.approx(second)


def test_a_small_clinic_takes_what_it_can_and_the_large_one_the_rest():
    assert best_spending(shared([1, 0.5], 100, [50, 1e6]), 1000) == pytest.approx([5000, 95_000, 0])
    assert best_spending(shared([1, 0.5], 100, [50, 1e6]), 150) == pytest.approx([5000, 0, 95_000])


@pytest.mark.parametrize("budget", [20, 60, 200])
def test_perfect_information_on_a_shared_budget_is_the_gain_of_a_linear_programme_for_each_draw(budget):
    effect, cost, capacity = np.random.default_rng(7).uniform(1, 9, (25, 4)), np.array([2, 3, 4, 5.0]), [9, 7, 5, 8]

    def most(benefit):
        return -optimize.linprog(-benefit, [cost], [budget], bounds=[(0, each) for each in capacity]).fun

    stake = shared(effect, cost, capacity).stake(budget)
    expected = np.mean([most(row - cost) for row in effect]) - most(effect.mean(axis=0) - cost)
    assert stake.value_of_perfect_information(stake.net_benefit(1)) == pytest.approx(expected)


def test_knowing_an_uncertain_capacity_is_worth_the_waste_that_it_spares():
    # Each dollar gives 4 while a uniform capacity lasts. Knowing it gains 150; today's best, 75, gains 112.5.
    choice = shared(4, 1, np.linspace(0, 100, 2001)[:, None])
    stake = choice.stake(200)
    assert stake.value_of_perfect_information(stake.net_benefit(1)) == pytest.approx(37.5, rel=0.05)


def test_an_option_that_saves_money_is_funded_in_full_and_leaves_the_budget_to_the_others():
    choice = shared([0.2, 0.4, -1], [100, -20, -5], 1000)
    spending, units = choice.split(30_000)
    assert spending.tolist() == [30_000, 0, 0] and units.tolist() == [[300, 1000, 0]]
    assert choice.break_evens().tolist() == [500, 0, np.inf]
    assert choice.chance_of_best_value().tolist() == [0, 1, 0]
    stake = choice.stake()
    assert stake.chance_funded(stake.net_benefit(600)).tolist() == [1, 1, 0, 0]


def test_no_ratio_of_negatives_is_given_or_ranked():
    choice = shared([-1, -2, -3], [100, 500, -50])
    assert choice.chance_of_best_value().tolist() == [0, 0, 0]
    assert np.isnan(choice.ratio_of_means()).all() and np.isnan(choice.turning_point())


@pytest.mark.parametrize(
    ("cost", "effect", "path", "ratios", "others"),
    [
        # The three patient groups of Karlsson and Johannesson's teaching example (1996), each with no treatment first.
        ([0, 100, 200, 300, 400, 500], [0, 10, 14, 16, 19, 20], [0, 1, 2, 4, 5], [10, 25, 40, 100], {3: "extendedly"}),
        ([0, 200, 400, 550], [0, 12, 16, 18], [0, 1, 2, 3], [200 / 12, 50, 75], {}),
        ([0, 100, 200, 300], [0, 5, 8, 12], [0, 1, 3], [20, 200 / 7], {2: "extendedly"}),
        # HIV screening (Paltiel et al. 2006), with the ratios that R's dampack gives.
        (
            [26000, 27000, 28020, 28440, 29440],
            np.array([277.25, 277.57, 277.78, 277.83, 277.76]) / 12,
            [0, 1, 2, 3],
            [37500, 58285.71, 100800],
            {4: "dominated"},
        ),
    ],
)
def test_textbook_frontiers(cost, effect, path, ratios, others):
    frontier = Frontier.of(np.array(effect, dtype=float), np.array(cost, dtype=float))
    assert frontier.path == path and frontier.ratios == pytest.approx(ratios)
    assert {at: status.split()[0] for at, status in enumerate(frontier.status) if status != "efficient"} == others


@pytest.mark.parametrize("seed", range(20))
def test_the_frontier_holds_just_the_options_that_are_best_at_some_price(seed):
    effect, cost = np.random.default_rng(seed).normal(size=(2, 9))
    frontier = Frontier.of(effect, cost)
    prices = np.geomspace(1e-5, 1e5, 20_000)
    assert (prices[:, None] * effect - cost).argmax(axis=1).tolist() == [
        frontier.path[step] for step in np.searchsorted(frontier.ratios, prices)
    ]
    is_dominated = ((effect > effect[:, None]) & (cost < cost[:, None])).any(axis=1)
    assert [status == "dominated" for status in frontier.status] == is_dominated.tolist()


@pytest.mark.parametrize(
    ("budget", "expected"), [(50, [0, 50, 0, 0]), (250, [150, 100, 0, 0]), (10_000, [200, 100, 3000, 0])]
)
def test_with_nothing_uncertain_the_best_value_fills_first_and_a_harmful_option_gets_nothing(budget, expected):
    effect, cost, capacity = np.array([[[2.0, 3, 1, -1]], [[10, 10, 30, 1]], [[20, 10, 100, 100]]])
    assert best_split(budget, effect, cost, capacity) == pytest.approx(expected)


def test_an_uncertain_capacity_is_bought_up_to_the_newsvendor_quantile():
    # The first option is worth 4 a dollar while capacity lasts, and the second 1: stop at a 1 in 4 chance of room.
    capacity = np.c_[np.linspace(0, 100, 2001), np.full(2001, np.inf)]
    effect, cost = np.broadcast_to([4.0, 1], (2001, 2)), np.ones((2001, 2))
    assert best_split(200, effect, cost, capacity) == pytest.approx([75, 125], abs=0.1)


@pytest.mark.parametrize("budget", [30, 150, 400])
def test_the_split_equals_a_linear_programme(budget):
    draws, options = 30, 3
    effect, cost, capacity = np.random.default_rng(6).uniform(1, 10, (3, draws, options))
    # Unknowns: each option's money, then the units bought in each draw, which that money must cover.
    covered = np.c_[-np.tile(np.eye(options), (draws, 1)), np.diag(cost.ravel())]
    total = np.r_[np.ones(options), np.zeros(effect.size)]
    optimum = optimize.linprog(
        np.r_[np.zeros(options), -effect.ravel() / draws],
        np.vstack([covered, total]),
        np.r_[np.zeros(effect.size), budget],
        bounds=[(0, None)] * options + [(0, most) for most in capacity.ravel()],
    )
    spending = best_split(budget, effect, cost, capacity)
    assert spending.sum() <= budget + 1e-9
    assert (units_bought(spending, cost, capacity) * effect).sum() / draws == pytest.approx(-optimum.fun)
