"""What the page says, for each method and for runs that went wrong."""

import re
import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import xarray as xr
from synthetic_runs import Page, as_lhs, failed, result, synthetic_record, updated, with_info

from prepcal.core.notices import note
from prepcal.core.words import brief_estimate, percent
from prepcal.diagnostics.pages.run_page import ReportWarning, render_report, render_summary
from prepcal.diagnostics.pages.run_page.methods import methods_paragraph
from prepcal.diagnostics.pages.run_page.view import RunView
from prepcal.diagnostics.stored.summary import outcomes_table

# What an earlier test left open is warned of whenever it is collected, which says nothing of the page.
pytestmark = pytest.mark.filterwarnings(
    "error", "default::ResourceWarning", "default::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def record():
    return synthetic_record()


@pytest.fixture(scope="module")
def page(record):
    return Page(render_report(record))


def first_screen(record):
    return Page(render_summary(record)).text


def test_the_first_screen_gives_the_question_the_verdict_the_answer_and_the_caveats(record, page):
    opening = page.text.split("Fit to the data")[0]
    averted, ends, peak = record.outcomes.to_dict("records")[:3]
    for words in (
        "How many cases are averted?",
        "The draws passed every check.",
        " ".join(brief_estimate(averted["median"], averted["low"], averted["high"], "cases", 1000)),
        f"about {5 * round(ends['median'] / 5)}% chance",
        f"undefined in about {5 * round(20 * peak['undefined'])}% of draws",
        "The village undefined",
        "The data are synthetic.",
    ):
        assert words in opening


def test_every_kind_of_result_and_every_check_is_on_the_page(page):
    assert {attrs["data-name"] for _, attrs in page.tags if "data-name" in attrs} >= {
        *("trajectory_cases", "curves_doses", "heatmap_surface", "options_clinics", "acceptability_clinics"),
        *("information_clinics", "targets", "predictive_checks", "leave_one_out", "drivers"),
        *("prior_against_posterior", "power_scaling", "uniform_ranges", "sampling", "chains", "parameters"),
    }
    for words in ("prepcal fit RUN/inputs --seed 1 --out NEW_RUN", "ab" * 32, "prepcal 9.9"):
        assert words in page.text


def test_every_drawing_has_a_text_alternative(page):
    drawings = [attrs for tag, attrs in page.tags if tag == "svg" and "aria-hidden" not in attrs]
    assert len(drawings) > 20
    assert all(attrs["role"] == "img" and attrs["aria-label"].strip() for attrs in drawings)


def test_the_same_run_gives_the_same_page_whatever_the_users_plot_settings(record, page):
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "savefig.bbox": "tight"}):
        again = Page(render_report(record))
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert (again.tags, again.text) == (page.tags, page.text)


def test_missed_targets_stand_ins_and_assumed_priors_are_caveats(record):
    targets = record.targets.assign(high=[9.0, 12, 12, 13, 12], note=["", "Stand-in from the next town", "", "", ""])
    targets.loc[0, ["estimate", "low"]] = [8.5, 8.0]
    parameters = record.parameters.assign(source=["A survey", "Assumed: no data", "A trial"])
    text = first_screen(replace(record, targets=targets, parameters=parameters))
    assert re.search(r'The model misses 1 target \(.*?\), which chance does not explain: "Cases, town, day 0"\.', text)
    assert 'stand-ins or assumed (1 of 5): "Cases, town, day 1".' in text
    assert "an assumption (1 of 3): share." in text


def test_uniform_priors_are_never_called_insensitive(page):
    assert "Power-scaling cannot see a uniform prior (2 of 3 priors here)" in page.text
    assert not re.search("Moves little(?! here, but see its uniform priors)", page.text)
    assert "Moves little here" in page.text


def test_an_lhs_run_says_why_it_has_no_predictive_checks():
    page = Page(render_report(as_lhs(synthetic_record((1, 200)))))
    names = {attrs.get("data-name") for _, attrs in page.tags}
    assert not names & {"predictive_checks", "leave_one_out", "chains"}
    for words in (
        "200 of 50,000 samples fit every window",
        "no predictive checks and no leave-one-out: a window only accepts or rejects",
        "accepts 12% of samples",
        "We drew 50,000 Latin hypercube samples",
    ):
        assert words in page.text


def test_a_window_among_intervals_is_left_out_of_the_checks_by_name(record):
    draws = record.draws.copy()
    for group in ("observed_data", "log_likelihood", "posterior_predictive", "prior_predictive"):
        draws[group] = xr.DataTree(record.draws[group].to_dataset().isel(target=slice(1, None)))
    targets = record.targets.assign(likelihood=["window", *["interval"] * 4])
    text = Page(render_report(replace(record, draws=draws, targets=targets))).text
    assert 'The checks below leave out "Cases, town, day 0":' in text
    assert "of 4 real surveys" in text
    assert "One target had a window" in text


def test_the_methods_name_the_sampler_that_was_used(record):
    summary = note("sampling.walnuts_summary", chains="4 chains", length=900)
    attempt = {"method": "nuts", "summary": note("sampling.attempt", summary=summary, step=None), "failures": []}
    by_walnuts = replace(record, info=record.record.changed(attempts=[attempt]).to_json())
    text = methods_paragraph(RunView(by_walnuts))
    assert "WALNUTS" in text and "900 draws, thinned to 250" in text and "nutpie" not in text
    assert "nutpie" in methods_paragraph(RunView(record))


def test_an_updated_run_opens_with_before_against_after(record):
    text = Page(render_report(updated(record))).text
    opening = text[: text.index("Each figure is the median")]
    for words in (
        'This updates the run "old". The model was fitted again',
        "The new survey conflicts with the old.",
        "60.0 (50.0 to 70.0) 31",
        "7.8 (6.0 to 9.0) 8.9 (8.0 to 10.0)",
        "up about 35%",
    ):
        assert words in opening


@pytest.mark.parametrize(
    "make",
    [
        lambda: synthetic_record(stuck=True),
        lambda: synthetic_record((4, 2)),
        lambda: as_lhs(synthetic_record((1, 1))),
        lambda: as_lhs(synthetic_record((1, 0))),
    ],
    ids=["stuck chains", "two draws a chain", "one draw", "no draw"],
)
def test_a_failed_run_with_degenerate_draws_gets_a_whole_report_that_says_so_first(make):
    with warnings.catch_warnings(action="ignore"):  # Making the record is not under test.
        record = failed(make())
    text = Page(render_report(record)).text
    assert text.startswith("NOT TRUSTED")
    assert "The chains disagree." in text.split("Main results")[0]
    assert "passed every check" not in text
    assert "[NOT TRUSTED: this run failed its checks.] We calibrated" in text
    assert not re.search(r"\b(nan|None)\b(?! stands| piles)", text)


def test_a_part_that_breaks_is_named_and_the_rest_is_kept(record):
    damaged = replace(record, draws=record.draws.drop_nodes("log_prior"))
    with pytest.warns(ReportWarning, match="power scaling"):
        text = Page(render_report(damaged)).text
    assert "'power scaling' could not be built (KeyError" in text
    assert "Rank plots" in text


def test_a_model_with_no_results_gets_a_report(record):
    draws = record.draws.drop_nodes(["outcomes", "trajectories", "curves", "heatmaps", "decisions"])
    text = Page(render_report(replace(record, draws=draws, outcomes=outcomes_table(draws)))).text
    assert "names no headline outcome" in text
    assert "Prior against posterior" in text


def test_each_cell_of_a_large_outcome_sits_under_its_own_labels(record):
    draws = record.draws.copy()
    dims = {"group": ["a", "b"], "years": [1, 2, 3], "dose": list(range(7))}
    cells = np.add.outer(np.add.outer([100, 200], [10, 20, 30]), range(7)) + np.zeros((4, 250, 1, 1, 1))
    draws["outcomes/grid"] = result("grid", cells, dims, order=9, headline=False, chance=0)
    text = Page(render_report(replace(record, draws=draws, outcomes=outcomes_table(draws)))).text
    assert "Of Years 1 Years 2 Years 3" in text
    assert "B, dose 4 214 224 234" in text


@pytest.mark.slow
def test_thousands_of_cells_and_hundreds_of_targets_stay_under_five_megabytes():
    record = synthetic_record(surveys=np.random.default_rng(1).normal(10, 0.5, 600))
    dims = {"group": [f"group_{i}" for i in range(50)], "years": list(range(100))}
    cells = np.random.default_rng(2).random((4, 250, 50, 100))
    record.draws["outcomes/grid"] = result("grid", cells, dims, order=9, headline=True, chance=0)
    html = render_report(replace(record, outcomes=outcomes_table(record.draws)))
    assert len(html.encode()) < 5e6
    assert "the first 250 of 600 rows" in html


def test_the_methods_paragraph_follows_the_run(record):
    text = methods_paragraph(RunView(with_info(record, solver_step=0.125, solver_error=0.004, divergences=3)))
    for words in (
        "to 5 targets with prepcal 9.9",
        "3 parameters (2 uniform and 1 normal)",
        "4 chains of 250 draws after 500 tuning steps",
        "3 divergent transitions",
        "a step of 0.125 days; halving it moved no target by more than 0.4%",
    ):
        assert words in text
    reweighted = with_info(record, method="reweighted", rhat_max=None, pareto_k=0.31, update={"method": "reweighted"})
    assert "Pareto k of 0.31" in methods_paragraph(RunView(reweighted))
    assert "No-U-Turn" not in methods_paragraph(RunView(reweighted))


def test_a_run_by_smc_shows_its_modes_its_attempts_and_its_evidence(record):
    modes = [
        {"weight": 0.7, "below": 0.0, "parameters": {"level": 9.5}},
        {"weight": 0.3, "below": 0.85, "parameters": {"level": 11.0}},
        {"weight": 0, "below": 112.3, "parameters": {"level": 3.0}},
    ]
    attempts = [
        {"method": "nuts", "summary": "4 chains", "failures": ["The chains stay in separate modes."]},
        {"method": "smc", "summary": "4 clouds", "failures": []},
    ]
    smc = with_info(
        record,
        **{"method": "smc", "smc": {"clouds": 4, "particles": 1000, "stages": 9}, "method_reason": "SMC weighed them."},
        **{"modes": modes, "attempts": attempts, "search": {"draws": 100_000, "climbs": 16, "evaluations": 105_700}},
        **{"log_evidence": -4.1234, "log_evidence_error": 0.29, "solver_error_outcomes": 0.002},
    )
    opening, rest = Page(render_report(smc)).text.split("Each target", 1)
    assert "4 independent sets of particles agree" in opening
    assert "2 separate modes: about 70% of the draws with level near 9.5; about 30% of the draws with" in opening
    for words in (
        *("level near 3 none: it was left 112", "1. NUTS 4 chains Failed The chains stay in separate modes."),
        *("SMC weighed them.", "-4.1 ± 0.3", "16 optimisations from 100,000 prior draws", "sequential Monte Carlo"),
    ):
        assert words in rest
    assert "Divergences" not in rest and "No-U-Turn" not in rest
    assert "separate modes" not in first_screen(with_info(smc, modes=modes[::2]))


def test_a_summary_for_a_notebook_styles_nothing_but_itself(record):
    styles = re.sub(r"/\*.*?\*/|@media[^{]*{", "", render_summary(record).split("</style>")[0].removeprefix("<style>"))
    selectors = [each.strip() for rule in re.findall(r"([^{}]+){", styles) for each in rule.split(",")]
    assert selectors
    assert all(selector.startswith(".prepcal") for selector in selectors)


@pytest.mark.parametrize(
    ("figures", "unit", "words"),
    [
        ((24.649, 15.701, 39.056), "percent", ("25%", "16% to 39%")),
        ((123_456, 81_234, 190_001), "people", ("120,000", "81,000 to 190,000")),
        ((2003.44, 2002.91, 2004.02), "year", ("2,003.4", "2,002.9 to 2,004.0")),
        ((0, 0, 0), "ratio", ("0", "")),
        ((3, 1, np.inf), "ratio", ("3.00", "1.00 to infinite")),
    ],
)
def test_a_headline_has_the_digits_that_its_interval_supports(figures, unit, words):
    assert brief_estimate(*figures, unit) == words


def test_an_update_names_each_cell_as_the_rest_of_the_report_does(record):
    draws = record.draws.copy()
    dims = {"group": ["town, north", "village"], "years": [5, 10]}
    draws["outcomes/grid"] = result("grid", np.ones((4, 250, 2, 2)), dims, order=9, headline=False, chance=0)
    run = updated(replace(record, draws=draws, outcomes=outcomes_table(draws)))
    run.info["update"]["changes"][0] |= {"name": "grid", "cell": "village, years 10"}
    run.info["labels"] = {"village": "the village", "years {}": "over {} years"}
    assert "The village, over 10 years 7.8" in first_screen(run)


def test_a_share_is_not_rounded_to_never_or_always():
    assert [percent(share) for share in (0, 0.001, 0.999, 1)] == ["0%", "under 1%", "over 99%", "100%"]
