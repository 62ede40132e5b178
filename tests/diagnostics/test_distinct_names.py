"""Names that differ must never be shown, or saved, as one."""

from dataclasses import replace

from synthetic_runs import synthetic_record

from prepcal.diagnostics.decision.advice import decisions_with_draws
from prepcal.diagnostics.pages.run_page import _unused_path
from prepcal.diagnostics.stored.posterior import Posterior


def test_options_that_read_alike_in_words_keep_their_own_names():
    run = synthetic_record()
    draws = run.draws.copy()
    draws["decisions/clinics"] = draws["decisions/clinics"].to_dataset().assign_coords(option=["a_b", "a b"])
    (decision,) = decisions_with_draws(Posterior(replace(run, draws=draws)))
    assert list(decision.titles[:2]) == ["a_b", "a b"]


def test_exports_that_differ_only_in_case_get_files_of_their_own():
    assert _unused_path("exports/Cost.svg", ["exports/cost.png"]) == "exports/Cost.svg"
    assert _unused_path("exports/Cost.svg", ["exports/cost.svg", "exports/COST_2.svg"]) == "exports/Cost_3.svg"
