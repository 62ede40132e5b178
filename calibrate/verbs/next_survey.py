"""`next_survey`: ranks surveys that have not been run, by what each is expected to teach."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError
from ...core.words import counted
from ...diagnostics.decision.survey_ranking import Ranking
from ...diagnostics.decision.survey_worth import questions_in
from ...diagnostics.pages.run_page.subject import Subject
from ...diagnostics.pages.surveys_page import Surveys, render_surveys, verdict
from ...diagnostics.stored.pooled import FEWEST_DRAWS
from ...diagnostics.text.csv_text import as_csv
from ...diagnostics.text.json_text import as_json
from ..planning.candidate import Candidate
from ..planning.candidate_table import read_candidates
from ..planning.usual_candidates import usual_candidates
from ..planning.valuing import Valuer, true_values
from ..runs.recording import versions
from ..runs.reopening import at_step_of_outcomes, check_apart, check_still_fits, lineage, study_of, values_of
from ..runs.run import Run, open_run
from ..runtime.cores import one_blas_thread
from ..runtime.folders import Destination
from ..runtime.progress import Progress
from ..studies.user_model import model_faults
from ..tables import Source
from .common import whole_number
from .report import check_amounts


@dataclass(frozen=True)
class NextSurvey:
    """`table` is `surveys.csv`, and `sizes` the same at every size. They are `trusted` if the run is."""

    table: pd.DataFrame
    sizes: pd.DataFrame
    verdict: list[str]
    notes: list[str]
    trusted: bool


@model_faults()
@one_blas_thread()
def next_survey(
    run: str | Path | Run,
    out: str | Path,
    *,
    candidates: Source | None = None,
    willingness_to_pay: float | None = None,
    budget: float | None = None,
    seed: int = 1,
    force: bool = False,
    progress: bool = False,
) -> NextSurvey:
    """Find the variance that each candidate is expected to remove and its value for each decision, and write to `out`.

    With no `candidates`, the model's measures and groups are offered at a usual size. `budget` is the money that the
    decision spends. If the run has a model file, this executes it.
    """
    clock, faults = Progress(progress), Faults()
    with clock.phase("read"):
        seed, destination, run = faults.all_of(
            lambda: whole_number("the seed", seed, least=0),
            lambda: Destination(out, force, "surveys.json"),
            lambda: open_run(run),
        )
        assert isinstance(run, Run)
        if run.path.resolve().is_relative_to(destination.path):
            check_apart(run, destination, "that it starts from")
        subject, study = Subject(run), study_of(run, "Valuing surveys", clock)
        values, notes = values_of(run, study), list(study.notes)
        check_amounts(run, {"--budget": budget, "--willingness-to-pay": willingness_to_pay}, faults)
        if not subject.has_enough_draws:
            faults.add(f"{run.path} has {len(subject.posterior)} draws, and {FEWEST_DRAWS} are needed. Draw more.")
        faults.raise_any()
        questions = list(questions_in(subject, willingness_to_pay, budget, notes))
        if not (subject.headlines or questions):
            mend = "Give an Outcome `headline={}`, or yield a Decision, and fit again."
            reasons = notes[len(study.notes) :] or [f"It has no decision either. {mend}"]
            raise InputError("the run has no headline outcome to judge a survey by.", *reasons)
        offered = (
            usual_candidates(study, run, notes) if candidates is None else read_candidates(candidates, study, notes)
        )
        notes += check_still_fits(run, study, values) + _notes_on_costs(offered, bool(questions))
    with clock.phase("outcomes", "Working out what each survey would measure"):
        flat = values.reshape(-1, values.shape[-1])
        truths = true_values(at_step_of_outcomes(run, study), flat, offered, notes)
    with clock.phase("sample", f"Simulating {counted(len(offered), 'survey')} at each size") as advance:
        valuer, worths = Valuer(subject, dict(zip(study.priors.names, flat.T, strict=True)), questions), []
        for candidate, truth in zip(offered, truths, strict=True):
            worths.append(valuer.worth(candidate, truth, seed))
            advance(len(worths), len(offered))
    with clock.phase("report"):
        notes = list(dict.fromkeys(notes))
        ranking = Ranking([*map(_columns, offered)], worths, subject.headlines, questions)
        surveys, tables = Surveys(subject, ranking), (ranking.table(), ranking.table(every_size=True))
        found = NextSurvey(*tables, list(verdict(surveys)), notes, run.converged)
        files = {"surveys.html": render_surveys(surveys, notes).encode()}
        files |= {
            f"{name}.csv": as_csv(table, trusted=run.converged)
            for name, table in (("surveys", found.table), ("sizes", found.sizes))
        }
    info = {"candidates": len(offered), "verdict": found.verdict, "notes": notes, "trusted": run.converged}
    info |= {"willingness_to_pay": willingness_to_pay, "budget": budget, "seed": seed, "parent": lineage(run)}
    destination.write(files | {"surveys.json": as_json(info | {"seconds": dict(clock.seconds)} | versions())})
    return found


def _notes_on_costs(candidates: list[Candidate], has_decision: bool) -> list[str]:
    costed = [candidate.cost is not None for candidate in candidates]
    if not any(costed):
        return []
    if not has_decision:
        return ["The costs are listed and not weighed, since no decision gives a survey a value in money."]
    notes = [
        "A survey's cost is taken to be in the model's currency, and to grow with its size, but for any fixed_cost."
    ]
    return notes + ["Some candidates have no cost, so all are ranked by their value before it."] * (not all(costed))


def _columns(candidate: Candidate) -> dict[str, Any]:
    design, is_rate = candidate.design, candidate.design.kind == "rate"
    size = design.size or np.nan
    return {
        "measure": design.query.measure,
        "group": design.query.group,
        "year": design.dates or design.year,
        "tested": np.nan if is_rate else size,
        "person_years": size if is_rate else np.nan,
        "design_effect": design.design_effect,
        "errors": candidate.errors_in_words,
        "place": design.place,
        "note": design.note,
    }
