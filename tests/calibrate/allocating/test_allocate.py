"""`allocate` on a toy model, whose closed forms a brute-force search can try."""

import io
from dataclasses import replace
from itertools import product

import docx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize
from toy_market import market_study

from prepcal import calibrate
from prepcal.calibrate import InputError
from prepcal.calibrate.runs.reopening import values_of
from prepcal.diagnostics.pages.run_page import render_report
from prepcal.diagnostics.pages.run_page.brief import brief_files
from prepcal.diagnostics.pages.run_page.view import RunView
from prepcal.models.allocation import Line

BUDGET = 5e6
USUAL = [Line(product, group) for product in ("jab", "pill") for group in ("few", "some", "many")]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    return calibrate.fit(market_study(folder / "study"), folder / "run", method="importance", draws=250)


@pytest.fixture(scope="module")
def plan(run):
    allocated = calibrate.allocate(run, run.path.with_name("plan"), budget=BUDGET, years="2027-2029")
    return calibrate.open_run(allocated.path)


@pytest.fixture
def allocate(run, tmp_path, monkeypatch):
    """With offers as text, and without the time that a report takes."""
    monkeypatch.setattr("prepcal.calibrate.runs.finishing.render_report", lambda run: "")

    def call(offers=None, **arguments):
        if offers:
            (tmp_path / "offers.csv").write_text(offers, encoding="utf-8")
            arguments["offers"] = tmp_path / "offers.csv"
        return calibrate.allocate(
            run, tmp_path / "plan", **{"budget": BUDGET, "years": 2027, "force": True} | arguments
        )

    return call


def market_of(run, lines, years=1):
    study = calibrate.load_study(run.path / "inputs")
    values = values_of(run, study)
    return study.model.market(study.draws(values.reshape(-1, values.shape[-1])), range(years), dict.fromkeys(lines))


def mean_of(run, outcome):
    return float(run.draws[f"outcomes/{outcome}"][outcome].mean())


def best_by_slsqp(market, budget, goal="dalys"):
    """The most that any plan averts, by a solver that shares nothing with ours."""

    def people(shares):
        return shares.reshape(market.sizes.shape) * 1e5

    found = minimize(
        lambda shares: -market.averted(people(shares), slice(None), goal)[0].mean() / 1e4,
        np.zeros(market.sizes.size),
        method="SLSQP",
        bounds=[(0, size / 1e5) for size in market.sizes.ravel()],
        constraints={"type": "ineq", "fun": lambda shares: 1 - market.ledger(people(shares)).cash.sum(axis=0) / budget},
    )
    assert found.success
    return -1e4 * found.fun


@pytest.mark.parametrize(("goal", "doses"), [("dalys", None), ("infections", None), ("dalys", 150_000)])
def test_it_is_within_one_percent_of_a_brute_force_search(run, allocate, goal, doses):
    found = allocate("product,group\njab,few\njab,some\npill,many\n", budget=9e6, goal=goal, doses=doses)
    market = market_of(run, [Line("jab", "few"), Line("jab", "some"), Line("pill", "many")])
    best = 0
    for few, some in product(np.linspace(0, 20_000, 31), np.linspace(0, 100_000, 51)):

        def spare(many, few=few, some=some):
            ledger = market.ledger(np.array([[few], [some], [many]]))
            return min(9e6 - ledger.cash.sum(), (doses or np.inf) - ledger.doses.sum())

        if spare(0) >= 0:
            people = np.array([[few], [some], [brentq(spare, 0, 1e6, xtol=1)]])
            best = max(best, market.averted(people, slice(None), goal)[0].mean())
    assert mean_of(found, f"{goal}_averted") == pytest.approx(best, rel=0.01)
    assert found.allocation["cash"].sum() <= 9e6 and found.allocation["doses"].sum() <= (doses or np.inf)


def test_over_several_years_each_budget_buys_what_another_solver_finds(run, plan):
    market = market_of(run, USUAL, years=3)
    assert mean_of(plan, "dalys_averted") == pytest.approx(best_by_slsqp(market, BUDGET), rel=0.003)
    yearly = plan.allocation.groupby("year")["cash"].sum()
    assert list(yearly.index) == [2027, 2028, 2029] and yearly.between(0.995 * BUDGET, BUDGET).all()
    others = {each.times: each.mean_effect for each in plan.record.allocation.budgets}
    for times in (0.5, 2):
        assert others[times] == pytest.approx(best_by_slsqp(market, times * BUDGET), rel=0.01)


def test_more_money_stops_being_worth_it_where_net_benefit_peaks(run, allocate):
    market = market_of(run, [Line("jab", "some")])
    plans = np.linspace(0, 100_000, 401).reshape(-1, 1, 1)
    effects = [market.effects(people, slice(None)) for people in plans]
    peak = max(effects, key=lambda each: np.mean(500 * each.dalys + each.savings - each.cost))
    for budget in (1e5, 5e7):
        found = allocate("product,group\njab,some\n", budget=budget).record.allocation
        assert found.worth_up_to == pytest.approx(peak.cost[0], rel=0.15)
    assert allocate("product,group,price\njab,many,900\n").record.allocation.worth_up_to is None


def test_the_folder_is_a_scenarios_run_with_the_plan_by_year(run, plan, tmp_path):
    stored = pd.read_csv(plan.path / "allocation.csv")
    assert list(stored) == ["year", "product", "group", "place", "people", "starts", "doses", "cash"]
    pd.testing.assert_frame_equal(stored.drop(columns="place"), plan.allocation.drop(columns="place"))
    assert set(plan.outcomes["programme"]) == {"Allocation"} and run.allocation is None
    assert stored["cash"].sum() == pytest.approx(mean_of(plan, "total_cash"))

    again = calibrate.scenario(run, tmp_path / "again", programmes=plan.path / "inputs/programmes.csv")
    assert (again.path / "outcomes.csv").read_bytes() == (plan.path / "outcomes.csv").read_bytes()


def test_a_scenario_of_an_allocation_is_no_allocation(plan, tmp_path):
    dearer = calibrate.scenario(plan, tmp_path / "dearer", set={"jab_price": 90})
    assert dearer.allocation is None and not (dearer.path / "allocation.csv").exists()


def test_the_plan_is_judged_on_other_draws_and_beside_the_studys_programmes(run, plan):
    found = plan.record.allocation
    total = run.draws["posterior"]["rate"].size
    assert found.draws_chosen_on == 200 and found.draws_judged_on == total - 200
    pooled = (200 * found.effect_chosen_on + (total - 200) * found.effect_judged_on) / total
    assert pooled == pytest.approx(mean_of(plan, "dalys_averted"))
    own = run.outcomes.query("outcome == 'dalys_averted'").set_index("programme")["median"]
    assert {each.name: each.dalys[0] for each in found.rivals} == pytest.approx(own.to_dict(), rel=0.05)


def test_each_line_is_credited_with_its_own_part(run, plan):
    market = market_of(run, USUAL, years=3)
    people = plan.allocation.groupby(["product", "group"])["people"].sum()
    stopped = market.stopped * [people.get(line[:2], 0) for line in USUAL]
    credited = stopped / stopped.sum(axis=1, keepdims=True) * 9000 * -np.expm1(-stopped.sum(axis=1) / 9000)[:, None]
    assert len(plan.record.allocation.lines) > 1
    for line in plan.record.allocation.lines:
        expected = np.median(credited[:, USUAL.index(Line(line.product, line.group))])
        assert line.infections[0] == pytest.approx(expected, rel=0.03)


def test_floors_limits_and_prices_are_kept_and_a_line_that_is_only_there_for_its_floor_is_unsure(allocate):
    offers = "product,group,price,most_coverage,least_people\njab,some,20,30%,\njab,few,,,\npill,many,,,40000\n"
    found = allocate(offers, budget=4e6)
    rows = found.allocation.set_index("group")
    assert rows["people"]["many"] == 40_000 and rows["people"]["some"] == 30_000
    assert rows["cash"]["some"] == pytest.approx(30_000 * (20 + 15 + 150 * 0.3**2 / 3))
    chances = {line.group: line.chance for line in found.record.allocation.lines}
    assert chances["many"] < 0.05 and chances["some"] > 0.95
    assert [each.times for each in found.record.allocation.budgets] == [1, 2, 4]
    assert "would not pay for the floors" in render_report(found)


def test_two_products_together_reach_no_more_of_a_group_than_its_highest_coverage(allocate):
    found = allocate("product,group,most_coverage\njab,few,33%\npill,few,62%\n", budget=1e8)
    assert found.allocation["people"].sum() == pytest.approx(0.62 * 20_000, abs=2)


def test_a_set_price_moves_the_plan_and_the_studys_own_programmes(allocate):
    found = allocate(set={"jab_price": 600})
    assert set(found.allocation["product"]) == {"pill"}
    assert found.record.allocation.rivals[1].cash == pytest.approx(5000 * (600 + 15 + 150 * 0.25**2 / 3))


def test_nobody_takes_two_products_and_money_that_buys_nothing_is_left(allocate):
    found = allocate("product,group\njab,few\npill,few\n", budget=1e8)
    assert found.allocation[["product", "people"]].values.tolist() == [["jab", 20_000]]
    assert "left unspent" in render_report(found)


def test_a_floor_that_costs_too_much_names_the_budget_that_would_do(allocate):
    offers = "product,group,least_people\njab,few,\njab,some,60000\n"
    with pytest.raises(InputError) as raised:
        allocate(offers, years=(2027, 2028))
    (notice,) = raised.value.notices
    assert (notice.code, notice.rows) == ("allocate.floors_need_cash", (3,))
    assert notice.figures["needed"] == pytest.approx(60_000 * (60 + 15 + 150 * 0.6**2 / 3), rel=0.002)
    rows = allocate(offers, years=(2027, 2028), budget=notice.figures["needed"]).allocation
    assert (rows.query("group == 'some'")["people"] >= 60_000).all()


@pytest.mark.parametrize(
    ("offers", "arguments", "code"),
    [
        ("product,group,least_people\njab,few,30000\n", {}, "floor_above_group"),
        ("product,group,least_people,most_coverage\njab,few,15000,50%\n", {}, "floor_above_group"),
        ("product,group,least_people\njab,few,15000\npill,few,15000\n", {}, "floors_overlap"),
        ("product,group,least_people\njab,few,15000\n", {"doses": 20_000}, "floors_need_doses"),
        ("product,group,price\njab,few,10\njab,few,20\n", {}, "repeated_offer"),
        ("product,group,price\njab,few,-1\n", {}, "negative"),
        ("product,group,most_coverage\njab,few,60\n", {}, "bad_coverage"),
        ("product,group,most_coverage\njab,few,0\n", {}, "nothing_to_buy"),
        (None, {"budget": 10}, "nothing_to_buy"),
        (None, {"budget": 0}, "not_an_amount"),
        (None, {"budget": float("nan")}, "not_an_amount"),
        (None, {"doses": 0}, "not_an_amount"),
        (None, {"years": "2029-2027"}, "bad_years"),
        (None, {"years": "2027,2029"}, "bad_years"),
        (None, {"years": 2027.5}, "bad_years"),
        (None, {"years": "soon"}, "bad_years"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(allocate, tmp_path, offers, arguments, code):
    with pytest.raises(InputError) as raised:
        allocate(offers, **arguments)
    assert [each.code for each in raised.value.notices] == [f"allocate.{code}"] and str(raised.value)
    assert not (tmp_path / "plan").exists()


def test_the_command_prints_the_table_and_refuses_a_model_that_offers_no_allocation(prepcal, run, kenya_run, tmp_path):
    flags = ["--budget", "5000000", "--years", "2027-29", "--out", tmp_path / "plan"]
    refused = prepcal("allocate", kenya_run.path, *flags)
    assert refused.code == 2 and "offers no allocation" in refused.err
    done = prepcal("allocate", run.path, *flags, "--goal", "infections", "--doses", "100000")
    assert done.code == 0 and "In all" in done.out and "supply of doses runs out" in done.out
    assert "--years 2027-2029 --doses 100000 --goal infections" in calibrate.open_run(tmp_path / "plan").record.command


def test_the_page_opens_with_the_table_which_the_brief_and_the_workbook_carry(plan):
    page = calibrate.report(plan).read_text(encoding="utf-8")
    assert page.partition("<body>")[2].partition('data-name="')[2].startswith("allocation_summary")
    people = f"{float(f'{plan.allocation["people"].sum() / 3:.3g}'):,.0f}"
    assert people in page and people in (plan.path / "exports/brief.html").read_text(encoding="utf-8")
    summary, yearly = docx.Document(plan.path / "exports/brief.docx").tables
    assert [cell.text for cell in summary.rows[-1].cells][:3] == ["In all", "", people]
    assert [row.cells[0].text for row in yearly.rows] == ["Year", "2027", "2028", "2029"]
    sheet = pd.read_excel(plan.path / "exports/tables.xlsx", "allocation", header=3, engine="calamine")
    assert np.allclose(sheet[["year", "people", "cash"]], plan.allocation[["year", "people", "cash"]])


def test_an_untrusted_runs_allocation_is_marked_and_its_brief_has_none(plan):
    failed = replace(plan, info=plan.info | {"converged": False, "failures": ["The chains disagree."]})
    assert "The allocation (not trusted)" in render_report(failed)
    assert not docx.Document(io.BytesIO(brief_files(RunView(failed))["docx"])).tables
