"""The advice, as a table and in words, on options that are small, harmful, cheaper or dominated."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from synthetic_runs import result, synthetic_record

from prepcal.diagnostics.decision.advice import advice_table, decisions_in
from prepcal.diagnostics.decision.information import acceptability_table, information_table
from prepcal.diagnostics.pages.run_page.advice import leading_options
from prepcal.diagnostics.pages.run_page.decisions import decisions
from prepcal.diagnostics.pages.run_page.view import RunView
from prepcal.diagnostics.render.blocks import Figure, Table

RECORD = synthetic_record()
SHARE = 0.18 + 0.04 * RECORD.draws["posterior"]["share"].values[..., None]


def with_decision(effect, cost, capacity=1, **terms):
    options = {"option": list("abcde"[: len(cost)])}
    node = result("choice", SHARE * effect, options, label="Which to fund", unit="DALYs averted", **terms)
    node["cost"] = (0 * node["choice"] + cost).assign_attrs(unit="USD")
    node["capacity"] = 0 * node["choice"] + capacity
    draws = RECORD.draws.drop_nodes("decisions")
    draws["decisions/choice"] = xr.DataTree(node)
    return replace(RECORD, draws=draws)


def told(effect, cost, capacity=1, asked=None, budget=None, **terms):
    """The page's tables by name, and all its other words."""
    view = RunView(with_decision(effect, cost, capacity, **terms), budget, asked)
    blocks = [*leading_options(view), *decisions(view)]
    assert all(block.panels[-1].svg for block in blocks if isinstance(block, Figure) and "plane" in block.name)
    words = " ".join(getattr(block, "text", "") or block.caption for block in blocks)
    return {block.name.removesuffix("_choice"): block for block in blocks if isinstance(block, Table)}, words


def column(table, heading):
    return [getattr(row[heading], "text", row[heading]) for row in table.rows]


def test_the_table_of_exclusive_options_has_their_frontier_and_the_best_at_a_price():
    effect = np.array([10, 14, 16, 19, 18]) / SHARE.mean()
    view = RunView(with_decision(effect, [100, 200, 300, 400, 500], exclusive=1))
    table = advice_table(view, willingness_to_pay=45).set_index("option")
    assert table["icer"].dropna().to_dict() == pytest.approx({"a": 10, "b": 25, "d": 40})
    assert table["frontier_step"].dropna().to_dict() == {"(none)": 0, "a": 1, "b": 2, "d": 3}
    assert table.loc[["c", "e"], "status"].tolist() == ["extendedly dominated", "dominated"]
    assert list(table.index[table["best"]]) == ["d"]
    assert table.loc["d", "chance_best"] == pytest.approx(np.mean(45 * 5 * SHARE / SHARE.mean() > 200))
    assert not advice_table(view)["best"].any()


def test_the_table_of_options_that_share_a_budget_has_their_break_evens_and_the_split():
    table = advice_table(RunView(with_decision([10, 5, -1], [100, 100, 100], [50, 1e6, 1e6])))
    assert table["break_even"].tolist() == pytest.approx([10 / SHARE.mean(), 20 / SHARE.mean(), np.inf])
    assert table["best"].tolist() == [True, False, False]
    assert table["spend"].tolist() == pytest.approx([5000, 95_000, 0])
    assert advice_table(RunView(replace(RECORD, draws=RECORD.draws.drop_nodes("decisions")))).empty


def test_information_is_worth_the_expected_loss_and_all_of_it_lies_in_the_one_uncertain_parameter():
    view = RunView(with_decision([1], [100], exclusive=1))
    (decision,) = decisions_in(view)
    benefit = 500 * SHARE - 100
    loss = np.maximum(benefit, 0).mean() - max(benefit.mean(), 0)
    table = information_table(view, decision, 500)
    assert table.loc[:1, ["kind", "quantity"]].to_numpy().tolist() == [["all", "(all)"], ["parameter", "share"]]
    assert table.loc[:1, "value"].tolist() == pytest.approx([loss, loss], rel=0.01)
    at_price = acceptability_table(decision, 500).set_index("willingness_to_pay").loc[500]
    assert at_price["value_of_perfect_information"] == pytest.approx(loss)
    assert at_price["percent_best_a"] == pytest.approx(100 * np.mean(benefit > 0))


def test_advice_gives_a_small_option_only_what_it_can_take():
    _, words = told([10, 5], [100, 100], [50, 1e6], asked=1000)
    assert "most effective split is: B, 95,000; A, 5,000." in words
    assert "The best choice there is: B, 95,000; A, 5,000." in words


def test_harmful_options_are_called_so_and_neither_is_the_best_value():
    tables, words = told([-1, -2], [100, 500], 1000)
    assert column(tables["options"], "US$ per DALY averted") == ["does harm"] * 2
    assert column(tables["options"], "Chance of best value") == ["\u2013"] * 2
    assert "No option is expected to do good. A and B are expected to do harm." in words


def test_an_option_that_saves_money_is_called_so_and_the_break_even_is_named_as_the_others():
    tables, words = told([1, 2], [100, -20], 1000, budget=5000)
    assert column(tables["options"], "Option") == ["B", "A"]
    assert column(tables["options"], "US$ per DALY averted")[0] == "saves money"
    assert "B saves money and does good, so it is the best value at every willingness to pay." in words
    assert f"US${100 / SHARE.mean():.0f} per DALY averted, where A breaks even" in words
    assert "Best split of US$5,000: B, at no net cost; A, 5,000." in words


def test_exclusive_options_get_their_frontier_and_the_best_within_a_price_or_a_budget():
    effect = np.array([10, 14, 16, 19, 18]) / SHARE.mean()
    tables, words = told(effect, [100, 200, 300, 400, 500], asked=45, budget=350, exclusive=1)
    steps = column(tables["options"], "Incremental ratio (ICER)")
    assert steps == ["efficient", "10.0", "25.0", "extendedly dominated", "40.0", "dominated"]
    assert "At US$45 per DALY averted, the best choice is: D." in words
    assert "the best is: Fund none; A, from 10.0; B, from 25.0; D, from 40.0." in words
    assert "The most effective option within US$350: C." in words


def test_totals_beside_a_comparator_give_what_their_increments_do():
    terms = {"exclusive": 1, "willingness_to_pay": 500.0}
    totals, words = told([51, 50, 53], [1100, 1000, 1500], comparator="b", **terms)
    increments, _ = told([1, 3], [100, 500], **terms)
    assert totals["options"].data["cost_mean"].tolist() == [1100, 1500, 1000]
    assert "Fund none" not in words and "as the study sets it" in words
    for table, figures in (("options", "icer"), ("information", "value")):
        assert totals[table].data[figures].to_numpy() == pytest.approx(increments[table].data[figures], nan_ok=True)
