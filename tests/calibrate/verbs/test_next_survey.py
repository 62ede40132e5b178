"""`next-survey` from a fit to its files, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from prepcal import calibrate
from prepcal.calibrate.planning import read_candidates

CANDIDATES = """measure,group,year,tested,design_effect,se,shared_sd,cost,note: colour
prevalence,all,2025,100,2,,,200,red
score,all,2025,50,,1,,200,
prevalence,all,2026,1000000,,,0.3,1e7,
"""


@pytest.fixture(scope="module")
def ranked(priced_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("surveys")
    (folder / "candidates.csv").write_text(CANDIDATES)
    found = calibrate.next_survey(priced_run, folder / "out", candidates=folder / "candidates.csv")
    return found, pd.read_csv(folder / "out/surveys.csv").set_index(["measure", "year", "outcome"])


def exact_value(tested):
    """Of a simple random survey. Treating all 1,000 costs 31 each, and a case averted is worth 100."""
    counts = np.arange(tested + 1)
    gains = 1000 * (100 * (7 + counts) / (22 + tested) - 31)
    return stats.betabinom.pmf(counts, tested, 7, 15) @ np.maximum(gains, 0) - 1000 * (100 * 7 / 22 - 31)


def assert_near(row, figure, expected):
    error = row["value_error_treat" if figure == "value_treat" else "variance_removed_error"]
    assert abs(row[figure] - expected) <= 3 * error


def test_counts_and_normal_errors_give_the_closed_forms(ranked):
    _, table = ranked
    assert_near(table.loc["prevalence", 2025, "cases"], "variance_removed", 50 / (22 + 50))
    assert_near(table.loc["prevalence", 2025, "cases"], "value_treat", exact_value(50))
    assert_near(table.loc["score", 2025, "score"], "variance_removed", 2 / (2 + 1))
    assert_near(table.loc["score", 2025, "cases"], "variance_removed", 0)


def test_no_size_removes_an_error_that_a_survey_shares(ranked):
    shares = np.linspace(0.001, 0.999, 999)
    joint = stats.norm.pdf(np.linspace(-5, 4, 500)[:, None], special.logit(shares), 0.3) * stats.beta.pdf(shares, 7, 15)
    means = joint @ shares / joint.sum(axis=1)
    expected = np.average((means - 7 / 22) ** 2, weights=joint.sum(axis=1)) / stats.beta.var(7, 15)
    assert_near(ranked[1].loc["prevalence", 2026, "cases"], "variance_removed", expected)


def test_surveys_are_ranked_net_of_cost_with_the_size_that_pays_best(ranked):
    found, table = ranked
    assert list(found.table)[:6] == ["measure", "group", "year", "tested", "outcome", "variance_removed"]
    rows = table.xs("cases", level="outcome")
    assert rows.index.tolist() == [("prevalence", 2025), ("prevalence", 2026), ("score", 2025)]
    assert rows["net_value_treat"].to_numpy() == pytest.approx(rows["value_treat"] - [200, 1e7, 200])
    best, nets = int(rows["best_size_treat"].iloc[0]), [exact_value(size) - 4 * size for size in range(1, 400)]
    assert nets[best // 2 - 1] > 0.98 * max(nets) and rows["best_size_treat"].tolist()[1:] == [0, 0]
    assert "The best survey is: Prevalence, 2025 (100 tested)" in found.verdict[0]
    assert any("colour" in note for note in found.notes)
    assert "surveys.costs_assumed" in [each.code for each in found.notices]


def test_with_no_candidates_the_models_measures_are_offered(priced_run, tmp_path, prepcal):
    for force in ((), ("--force",)):
        done = prepcal("next-survey", priced_run.path, "--out", tmp_path / "out", *force)
        assert done.code == 0 and "These surveys are assumed" in done.out
    assert {file.name for file in (tmp_path / "out").iterdir()} == {
        "surveys.csv",
        "sizes.csv",
        "surveys.html",
        "surveys.json",
    }
    table = pd.read_csv(tmp_path / "out/surveys.csv").set_index(["measure", "outcome"])
    assert_near(table.loc["prevalence", "cases"], "variance_removed", 1000 / 1022)
    assert_near(table.loc["score", "score"], "variance_removed", 2 / (2 + 4))


def test_a_candidate_takes_the_errors_of_the_last_such_survey_unless_it_states_its_own(priced_run):
    study = calibrate.load_study(priced_run.path / "inputs")
    study = replace(study, targets=[replace(study.targets[0], dispersion=0.01, shared_sd="fee", survey="old")])
    table = pd.DataFrame({"measure": "prevalence", "group": "all", "tested": 100, "shared_sd": [None, 0]})
    assert [each.errors_in_words for each in read_candidates(table, study, [])] == [
        "dispersion 0.01, survey-wide error fee",
        "",
    ]


@pytest.mark.parametrize(
    ("cells", "code", "column"),
    [
        ({"tested": None}, "surveys.no_size", "tested"),
        ({"tested": 0}, "surveys.not_positive", "tested"),
        ({"person_years": 5}, "surveys.wrong_size_column", "person_years"),
        ({"measure": "prevalance"}, "targets.unknown_name", "measure"),
        ({"measure": "score"}, "surveys.number_with_size", None),
        ({"cost": -1}, "surveys.not_money", "cost"),
        ({"fixed_cost": 5}, "surveys.fixed_above_cost", "fixed_cost"),
        ({"weight": 0.5}, "surveys.weighted", "weight"),
        ({"se": 2}, "surveys.impossible_error", "se"),
    ],
)
def test_a_faulty_candidate_is_named(priced_run, cells, code, column):
    found = first_fault(priced_run, cells)
    assert (found.code, found.row, found.column) == (code, 2, column)


@pytest.mark.parametrize(
    ("cells", "words"),
    [({"measure": "prevalance"}, "Did you mean 'prevalence'"), ({"extra_sd": "wobble"}, "no parameter 'wobble'")],
)
def test_an_unknown_name_is_given_back(priced_run, cells, words):
    found = first_fault(priced_run, cells)
    assert found.row == 2 and words in str(found)


@pytest.mark.parametrize(
    ("header", "meant"),
    [("Total cost", "cost"), ("design effect of the clusters", "design_effect"), ("response rate", None)],
)
def test_a_column_of_candidates_that_is_not_read_is_refused_unless_it_is_a_remark(priced_run, header, meant):
    found = first_fault(priced_run, {header: 2, "name": "a survey", "note: funds": 5})
    assert (found.code, found.column, found.figures["meant"]) == ("table.column_not_read", header, meant)


def first_fault(run, cells):
    table = pd.DataFrame([{"measure": "prevalence", "group": "all", "year": 2025, "tested": 100} | cells])
    with pytest.raises(calibrate.InputError) as refused:
        read_candidates(table, calibrate.load_study(run.path / "inputs"), [])
    return refused.value.notices[0]
