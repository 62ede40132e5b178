"""`allocate` on fitted countries, held against transfers between its lines and against `scenario`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from prepcal import calibrate
from prepcal.calibrate.allocating.offers import read_offers
from prepcal.calibrate.runs.reopening import at_step_of_outcomes, values_of
from prepcal.diagnostics.decision.advice import decisions_in
from prepcal.diagnostics.pages.run_page.view import RunView
from prepcal.models.allocation import Line

pytestmark = pytest.mark.slow


def gains_of_transfers(run, plan):
    """What the full model gains, as a share, when a line's cash goes to another for as far as that has people.

    The lines are whole groups and the dearest single places. Those that take cash include the best that have none.
    """
    study = at_step_of_outcomes(run, calibrate.load_study(run.path / "inputs"))
    values = values_of(run, study)
    values = values.reshape(-1, values.shape[-1])
    rows = np.arange(200)
    asked = plan.record.allocation
    years = range(asked.years[0], asked.years[1] + 1)
    offers = read_offers(None, study, [])
    market = study.model.market(study.draws(values[1 :: len(values) // len(rows)][rows]), years, offers.prices)
    people = np.zeros(market.sizes.shape)
    for row in asked.rows:
        people[offers.lines.index(Line(row.product, row.group, row.place)), row.year - years[0]] = row.people

    def effect(plan):
        return getattr(market.effects(plan, rows), asked.goal).mean()

    def of_group(at):
        return np.array([line[:2] == offers.lines[at][:2] for line in offers.lines])

    cash = market.ledger(people).cash
    room = np.maximum(market.sizes - np.equal.outer(offers.pools, offers.pools) @ people, 0)
    value = market.gradient(people, rows, asked.goal).mean(axis=(0, 2)) / market.rates.cash_per_person
    alone = np.eye(len(people), dtype=bool)
    dearest = np.argsort(-cash.sum(axis=1))[:3]
    best = [at for at in np.argsort(-value) if room[at].min() > 0.1 * market.sizes[at].min()][:3]
    givers = {mask.tobytes(): mask for mask in [*alone[dearest], *map(of_group, np.flatnonzero(cash.any(axis=1)))]}
    takers = {mask.tobytes(): mask for mask in [*alone[best], *map(of_group, best)]}
    base = effect(people)
    for giver, taker, share in product(givers.values(), takers.values(), (0.2, 1)):
        less = people * (1 - share * giver[:, None])
        more = room * taker[:, None]
        left = market.ledger(less).cash.sum(axis=0)
        freed = cash.sum(axis=0) - left
        part = np.full(len(years), 0.1)
        for _ in range(3):
            spent = market.ledger(less + part * more).cash.sum(axis=0) - left
            part = np.clip(part * freed / np.maximum(spent, 1), 0, 1)
        yield effect(less + part * more) / base - 1


def assert_thirty_million_buys_four_fifths_of_sex_workers(run, folder):
    rows = [("FSW 60%", "fsw", 0.6), ("FSW 80%", "fsw", 0.8), ("More", "fsw", 0.9), ("More", "agyw", 0.01)]
    table = pd.DataFrame(rows, columns=["programme", "group", "coverage"])
    plans = calibrate.scenario(run, folder / "plans", programmes=table.assign(product="len", years="2027-2029"))
    [decision] = decisions_in(RunView(plans))
    assert decision.options[decision.choice.most_effective_within(3e7)] == "FSW 80%"


@pytest.mark.parametrize(("country", "goal"), [("kenya", "dalys"), ("malawi", "infections")])
def test_no_transfer_gains_no_year_overspends_and_a_scenario_agrees(country, goal, tmp_path):
    run = calibrate.fit(f"national-{country}", tmp_path / "run")
    plan = calibrate.allocate(run, tmp_path / "plan", budget=1e7, years="2027-2029", goal=goal)
    gains = list(gains_of_transfers(run, plan))
    assert max(gains) < 0.01 and min(gains) < -0.01

    if country == "kenya":
        assert_thirty_million_buys_four_fifths_of_sex_workers(run, tmp_path)

    rows = pd.read_csv(plan.path / "allocation.csv")
    programme = rows[["product", "group", "place", "people"]].assign(programme="Allocation", years=rows["year"])
    again = calibrate.scenario(run, tmp_path / "again", programmes=programme)
    np.testing.assert_allclose(again.outcomes["mean"], plan.outcomes["mean"], rtol=1e-9)
    cash = again.outcomes.query("outcome == 'cash'")["mean"]
    np.testing.assert_allclose(cash, rows.groupby("year")["cash"].sum())
    assert cash.between(0.98e7, 1e7).all()
