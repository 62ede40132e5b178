"""Three plans that once misled, from the table to the page. The draws are of Kenya's prior, in a made-up run."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from diagnostics.synthetic_runs import synthetic_record

from prepcal.calibrate import load_study
from prepcal.calibrate.runs.results import result_nodes
from prepcal.diagnostics.comparing.table_changes import rows_changed
from prepcal.diagnostics.decision.advice import decisions_in
from prepcal.diagnostics.decision.choice import Choice
from prepcal.diagnostics.pages.run_page import render_summary
from prepcal.diagnostics.pages.run_page.advice import budget_in_words
from prepcal.diagnostics.pages.run_page.meanings import meanings_in_words
from prepcal.diagnostics.pages.run_page.view import RunView
from prepcal.diagnostics.stored.meanings import meanings

PLANS = """programme,product,group,start,end,coverage,place,years
FSW 60%,lenacapavir,fsw,2027,2030,60%,,
FSW 80%,lenacapavir,fsw,2027,2030,80%,,
FSW 90% + AGYW 1%,lenacapavir,fsw,2027,2030,90%,,
FSW 90% + AGYW 1%,lenacapavir,agyw,2027,2030,1%,,
AGYW in Homa Bay,lenacapavir,agyw,2027,2030,30%,Homa Bay,
AGYW everywhere,lenacapavir,agyw,2027,2030,30%,,
As typed,lenacapavir,fsw,2027,2029,60%,,
As meant,lenacapavir,fsw,,,60%,,2027-2029
"""
SHAPE = (2, 30)


@pytest.fixture(scope="module")
def study():
    return load_study("national-kenya", programmes=pd.read_csv(io.StringIO(PLANS)), set={"art_cost": 1000})


@pytest.fixture(scope="module")
def run(study):
    normals = 0.2 * np.random.default_rng(1).standard_normal((*SHAPE, len(study.priors.free)))
    made_up = synthetic_record(SHAPE)
    draws = made_up.draws.drop_nodes(["decisions", "outcomes"])
    for path, node in result_nodes(study, study.priors.from_normals(normals), only_what_ifs=True).items():
        draws[path] = xr.DataTree(node)
    return replace(made_up, draws=draws)


def mean(run, outcome):
    return run.draws[f"outcomes/{outcome}"][outcome].mean(["chain", "draw"]).to_pandas()


def test_a_budget_is_held_against_cash_and_not_against_the_net_cost(run):
    cash = mean(run, "total_cash")
    budget = 1.05 * cash["FSW 80%"]
    assert mean(run, "net_cost")["FSW 90% + AGYW 1%"] < budget < cash["FSW 90% + AGYW 1%"]
    [decision] = decisions_in(RunView(run))
    assert decision.options[decision.choice.most_effective_within(budget)] == "FSW 80%"
    [words] = budget_in_words(RunView(run, budget))
    assert "80% of female sex workers" in words and "against cash" in words and "exceeds" in words


def test_an_option_is_within_a_budget_if_its_cash_more_likely_than_not_is():
    cash = np.array([[9.0, 5, 11], [9.5, 5, 11], [20, 5, 2]])
    choice = Choice(np.tile([2.0, 1, 3], (3, 1)), np.zeros((3, 3)), np.ones((3, 3)), True, cash)
    assert choice.most_effective_within(10) == 0


def test_a_run_that_stored_no_cash_says_which_cost_its_budget_is_held_against(run):
    draws = run.draws.copy()
    draws["decisions/programmes"] = xr.DataTree(draws["decisions/programmes"].to_dataset().drop_vars("cash"))
    [words] = budget_in_words(RunView(replace(run, draws=draws), 3e7))
    assert "Cost net of ART saved" in words


def test_a_county_has_its_own_young_women_and_more_than_its_share_of_their_risk(run):
    people, averted = (mean(run, name) for name in ("prep_years", "infections_averted"))
    share = people["AGYW in Homa Bay"] / people["AGYW everywhere"]
    assert 0.015 < share < 0.03  # It has about 1.1 of Kenya's 48 million people.
    assert averted["AGYW in Homa Bay"] / averted["AGYW everywhere"] > 2 * share


def test_years_include_the_last_and_the_page_says_what_each_programme_is(run):
    people = mean(run, "people")
    assert people.loc["As typed", 2029] == 0 < people.loc["As meant", 2029] == people.loc["FSW 60%", 2029]
    said = meanings_in_words(RunView(run))
    assert said["As typed"] == "Lenacapavir for 60% of female sex workers, from 2027 to the end of 2028"
    assert said["AGYW in Homa Bay"].endswith("30% of women aged 15-24 in Homa Bay, from 2027 to the end of 2029")
    page = render_summary(run)
    assert all(meaning in page for meaning in said.values()) and "Each district has a fixed share" in page


def test_a_changed_table_is_told_in_words(study, run):
    table = study.model_files["programmes.csv"]
    without_last = table[: table.rindex(b"As meant")]
    [named] = rows_changed(table, without_last, meanings(run))
    assert str(named) == "As meant (lenacapavir for 60% of female sex workers, from 2027 to the end of 2029)"
    [bare] = rows_changed(table, without_last, {})
    assert str(bare) == "programme As meant, product lenacapavir, group fsw, years 2027-2029, coverage 0.6"
