"""What criticises a run, as notices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic_runs import synthetic_record, with_info

from prepcal.core.notices import as_notice
from prepcal.core.wording import sentences
from prepcal.diagnostics.criticism.goodness_of_fit import misses_beyond_chance
from prepcal.diagnostics.criticism.learning import learning_table
from prepcal.diagnostics.criticism.leave_one_out import leave_one_out
from prepcal.diagnostics.criticism.warnings import (
    assumptions,
    bound_warnings,
    influence_warnings,
    routine_notes,
    run_warnings,
)
from prepcal.diagnostics.stored.posterior import Posterior


@pytest.fixture(scope="module")
def run():
    return synthetic_record()


def criticised(run, p_value=0.5, patterns=(), conflicts=()):
    found = {"chi_square": 12.3, "degrees_of_freedom": 4.0, "patterns": patterns, "prior_conflicts": conflicts}
    return with_info(run, fit_p_value=p_value, criticism=found)


def pattern(measure, group, shape="trend", sign=1):
    return {"measure": measure, "group": group, "shape": shape, "sign": sign, "targets": 5, "p_value": 0.001}


def test_warnings_come_gravest_first_and_a_sound_fit_has_none(run):
    sound = replace(run, targets=run.targets.assign(low=0, high=20))
    assert run_warnings(criticised(sound)) == []
    targets = sound.targets.assign(estimate=8.5, high=[9, 20, 20, 20, 20], reachable=[True] * 4 + [False])
    conflict = {"parameter": "level", "side": "high", "p_value": 0.001, "targets": []}
    poor = criticised(replace(run, targets=targets), 0.01, [pattern("cases", "")], [conflict] * 4)
    notices = run_warnings(with_info(poor, modes=[{"weight": 0.6}, {"weight": 0.4}, {"weight": 0}]))
    assert [notice.code.removeprefix("criticism.") for notice in notices] == [
        *("modes", "poor_fit", "residual_pattern", *["prior_conflict"] * 3, "more_prior_conflicts"),
        *("missed_targets", "unreachable_targets"),
    ]
    assert {notice.severity for notice in notices} == {"warning"}
    assert notices[0].figures["count"] == 2
    assert [notice.figures["targets"] for notice in notices[-2:]] == [["cases town 0"], ["cases town 4"]]


def test_a_whole_measure_is_named_only_if_none_of_its_series_is(run):
    patterns = [pattern("cases", "women"), pattern("cases", ""), pattern("deaths", ""), pattern("", "men", "level", -1)]
    assert sentences(run_warnings(criticised(run, patterns=patterns))[:2]) == [
        "The residuals of cases (women) and deaths rise with time: the surveys start below the model and end above it.",
        "The residuals of men run with the group: these surveys lie below the model.",
    ]


def test_assumed_targets_and_parameters_are_noted(run):
    assert list(assumptions(run)) == []
    targets = run.targets.assign(note=["", "Stand-in from the next town", "", "", ""])
    parameters = run.parameters.assign(source=["A survey", "Assumed: no data", "A trial"])
    first, second = assumptions(replace(run, targets=targets, parameters=parameters))
    assert (first.figures["targets"], second.figures["parameters"]) == (["cases town 1"], ["share"])


def test_a_survey_that_alone_fixes_its_quantity_is_called_influential(run):
    assert list(influence_warnings(Posterior(run), leave_one_out(Posterior(run)))) == []
    alone = Posterior(synthetic_record(surveys=[10.0], survey_sd=0.3))
    (notice,) = influence_warnings(alone, leave_one_out(alone))
    assert (notice.code, notice.figures["targets"]) == ("criticism.influential_targets", ["cases town 0"])


def test_draws_at_a_limit_are_told_from_draws_in_a_tail():
    run = synthetic_record(surveys=[14.0] * 5)
    posterior = Posterior(replace(run, parameters=run.parameters.assign(prior_high=[11.96, 30, 1])))
    notices = bound_warnings(posterior, learning_table(posterior))
    assert {notice.figures["parameter"]: (notice.code, notice.figures["side"]) for notice in notices} == {
        "level": ("criticism.in_prior_tail", "high"),
        "share": ("criticism.at_prior_limit", "low"),
    }


def surveys(errors):
    """Of a sound model whose value is 0, each with a standard error of 1."""
    figures = {"estimate": errors, "low": errors - 1.96, "high": errors + 1.96, "fit_median": 0.0}
    return pd.DataFrame(figures).assign(weight=1.0, likelihood="normal")


@pytest.mark.parametrize("count", [1, 10, 105])
def test_chance_alone_seldom_draws_a_warning_of_misses(count):
    rng = np.random.default_rng(count)
    alarms = [len(misses_beyond_chance(surveys(rng.normal(size=count)))) > 0 for _ in range(200)]
    assert np.mean(alarms) < 0.12  # Two tests, each at the 5% level, and the error of 200 replicates.


def test_three_near_misses_of_105_are_chance_but_a_far_one_or_a_dozen_or_a_window_is_not():
    def warned_of(*errors, likelihood="normal"):
        table = surveys(np.pad(errors, (0, 105 - len(errors))))
        return list(misses_beyond_chance(table.assign(likelihood=likelihood)).index)

    assert warned_of(2.5, -2.2, 2.1) == []
    assert warned_of(2.5, -4.0, 2.1) == [1]
    assert warned_of(*[2.1] * 12) == list(range(12))
    assert warned_of(2.1, likelihood="window") == [0]


def test_a_doubt_about_the_inputs_leads_the_warnings_and_is_no_routine_note(run):
    guess = as_notice("A column was taken for the year.", "warning")
    routine = as_notice("A blank row was skipped.", "note")
    stored = replace(run, info=run.record.changed(notes=[routine, guess]).to_json())
    assert run_warnings(stored)[0] == guess and routine_notes(stored) == [routine]
