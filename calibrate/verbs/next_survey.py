"""`next_survey`: ranks surveys that have not been run, by what each is expected to teach."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError
from ...core.notices import Notice, Notices, fault, note
from ...core.wording import sentences
from ...diagnostics.decision.sample_information import BLOCKS, SimulatedSurvey
from ...diagnostics.decision.survey_value import Question, Ranking, Worth, questions_in
from ...diagnostics.pages.run_page.view import RunView
from ...diagnostics.pages.surveys_page import Surveys, render_surveys, verdict
from ...diagnostics.stored.posterior import FEWEST_DRAWS, Posterior
from ...diagnostics.text.files import as_csv, as_json
from ..planning import Candidate, read_candidates, true_values, usual_candidates
from ..runs.recording import versions
from ..runs.reopening import at_step_of_outcomes, check_apart, check_still_fits, lineage, study_of, values_of
from ..runs.run import Run, open_run
from ..runtime.cores import one_blas_thread, stop_if_cancelled
from ..runtime.folders import Destination
from ..runtime.progress import Progress, ProgressArgument
from ..studies.user_model import model_faults
from ..tables import Source
from .common import whole_number
from .report import check_amounts

_RESULTS_SIMULATED = 32_000
_FEWEST_POPULATIONS = 6
# The curve against size runs over these multiples, and on to the largest while more still pays.
_MULTIPLES = [2.0**power for power in range(-4, 5)]
_LARGEST_MULTIPLE = 2**10


@dataclass(frozen=True)
class NextSurvey:
    """What each candidate survey is expected to teach, the best first.

    Attributes:
        table: `surveys.csv`: a row for each candidate and headline outcome, with the share of variance removed, and
            the candidate's value for each decision.
        sizes: `sizes.csv`: the same, at every size that was simulated.
        verdict: Which survey to run, as sentences.
        notes: What was assumed or left out.
        trusted: Whether the run passed its checks.
        notices: The notes, as data.
    """

    table: pd.DataFrame
    sizes: pd.DataFrame
    verdict: list[str]
    notes: list[str]
    trusted: bool
    notices: list[Notice] = field(default_factory=list)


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
    progress: ProgressArgument = False,
) -> NextSurvey:
    """Rank surveys by the variance that each is expected to remove, and by its value for each decision.

    If the run has a model file, this executes it.

    Args:
        run: A run, or its folder.
        out: The folder for `surveys.html`, `surveys.csv`, `sizes.csv` and `surveys.json`.
        candidates: Surveys that might be run: a table like `targets.csv`, with sizes and costs in place of results. By
            default, the model's measures and groups are offered at a usual size.
        willingness_to_pay: The price of one unit of effect. By default the study's, or else where the choice turns.
        budget: The money that the decision spends, in the model's currency.
        seed: The same seed gives the same simulated results.
        force: Replace a ranking that `out` holds.
        progress: True to show progress, or an `Observer`.

    Returns:
        The ranking. Look at `trusted`.

    Examples:
        >>> found = calibrate.next_survey("run", "surveys")
        >>> int(found.table["rank"].iloc[0])
        1
    """
    with Progress(progress) as steps:
        with steps.phase("read"):
            seed, destination, run = Faults().all_of(
                lambda: whole_number("the seed", seed, least=0),
                lambda: Destination(out, force, "surveys.json"),
                lambda: open_run(run),
            )
            assert isinstance(run, Run)
            if run.path.resolve().is_relative_to(destination.path):
                check_apart(run, destination, "next_survey")
            view = RunView(run)
            study = study_of(run, "next_survey", steps)
            values = values_of(run, study)
            notices = list(study.notices)
            questions = _questions(run, view, willingness_to_pay, budget, notices)
            if candidates is None:
                offered = usual_candidates(study, run, notices)
            else:
                offered = read_candidates(candidates, study, notices)
            notices += check_still_fits(run, study, values)
            notices += _notes_on_costs(offered, has_decision=bool(questions))
        with steps.phase("outcomes", note("progress.measuring_candidates")):
            draws = values.reshape(-1, values.shape[-1])
            truths = true_values(at_step_of_outcomes(run, study), draws, offered, notices)
        with steps.phase("sample", note("progress.simulating_candidates", surveys=len(offered))) as advance:
            valuer = _Valuer(view, dict(zip(study.priors.names, draws.T, strict=True)), questions)
            worths = []
            for candidate, truth in zip(offered, truths, strict=True):
                worths.append(valuer.value(candidate, truth, seed))
                advance(len(worths), len(offered))
        with steps.phase("report"):
            notices = list(Notices(notices))
            notes = sentences(notices)
            ranking = Ranking([*map(_columns, offered)], worths, view.headlines, questions)
            surveys = Surveys(view, ranking)
            table = ranking.table()
            sizes = ranking.table(every_size=True)
            found = NextSurvey(table, sizes, list(verdict(surveys)), notes, run.converged, notices)
            files = {
                "surveys.html": render_surveys(surveys, notes).encode(),
                "surveys.csv": as_csv(table, trusted=run.converged),
                "sizes.csv": as_csv(sizes, trusted=run.converged),
            }
        summary = {
            "candidates": len(offered),
            "verdict": found.verdict,
            "notes": notes,
            "trusted": run.converged,
            "willingness_to_pay": willingness_to_pay,
            "budget": budget,
            "seed": seed,
            "parent": lineage(run),
            "seconds": dict(steps.seconds),
        }
        destination.write(files | {"surveys.json": as_json(summary | versions())})
    return found


def _questions(
    run: Run, posterior: Posterior, willingness_to_pay: float | None, budget: float | None, notes: list[Notice]
) -> list[Question]:
    """The decisions by which to value a survey. Raises InputError if the run offers nothing to judge one by."""
    faults = Faults()
    check_amounts(run, faults, budget=budget, willingness_to_pay=willingness_to_pay)
    if len(posterior.values) < FEWEST_DRAWS:
        faults.add(fault("surveys.too_few_draws", run=run.path, draws=len(posterior.values), needed=FEWEST_DRAWS))
    faults.raise_any()
    questions, passed_over = questions_in(posterior, willingness_to_pay, budget)
    if not (posterior.headlines or questions):
        raise InputError(fault("surveys.nothing_to_judge"), *(passed_over or [note("surveys.no_decision_either")]))
    notes += passed_over
    return questions


def _notes_on_costs(candidates: Sequence[Candidate], has_decision: bool) -> Iterator[Notice]:
    costed = [candidate.cost is not None for candidate in candidates]
    if not any(costed):
        return
    if not has_decision:
        yield note("surveys.costs_not_weighed")
        return
    yield note("surveys.costs_assumed")
    if not all(costed):
        yield note("surveys.some_without_cost")


class _Valuer:
    """Simulates a candidate on every draw, at each size. `parameters` holds each one's value in every draw."""

    def __init__(self, posterior: Posterior, parameters: dict[str, np.ndarray], questions: Sequence[Question]) -> None:
        draws = len(posterior.values)
        self._parameters = parameters
        self._questions = questions
        self._outcomes = np.array([headline.draws for headline in posterior.headlines]).reshape(-1, draws).T
        self._repeats = ceil(_RESULTS_SIMULATED / draws)
        # SMC's particles are related wherever they lie in their population, so only whole ones are independent.
        smc = posterior.run.record.smc
        self._blocks = smc.clouds if smc and smc.clouds >= _FEWEST_POPULATIONS else BLOCKS

    def value(self, candidate: Candidate, truth: np.ndarray, seed: int) -> Worth:
        """What it is worth. Every candidate starts from one seed, so that none depends on which others there are."""
        design = candidate.design
        truths = np.tile(truth, (self._repeats, 1))
        removed: dict[float, np.ndarray] = {}
        values: dict[float, np.ndarray] = {}

        def simulate(multiple: float) -> None:
            stop_if_cancelled()
            results = candidate.simulate(truths, self._parameters, multiple, np.random.default_rng(seed))
            survey = SimulatedSurvey(results, self._blocks)
            by_question = [survey.value(each.stake, each.benefit, each.decision.defined) for each in self._questions]
            removed[multiple] = np.array(survey.variance_removed(self._outcomes))
            values[multiple] = np.reshape(by_question, (-1, 2)).T

        def so_far() -> Worth:
            multiples = np.array(list(removed))
            share, share_error = np.stack(list(removed.values()), axis=1)
            value, value_error = np.stack(list(values.values()), axis=1)
            return Worth(design.size, multiples, candidate.cost_at(multiples), share, share_error, value, value_error)

        if not design.size:
            simulate(1.0)
            return so_far()
        one_effective_person = design.design_effect / design.size
        for multiple in _MULTIPLES:
            if multiple == 1 or multiple >= one_effective_person:
                simulate(multiple)
        while max(removed) < _LARGEST_MULTIPLE and so_far().pays_to_grow():
            simulate(2 * max(removed))
        return so_far()


def _columns(candidate: Candidate) -> dict[str, Any]:
    """The columns of `surveys.csv` that describe a candidate."""
    design = candidate.design
    size = design.size or np.nan
    return {
        "measure": design.query.measure,
        "group": design.query.group,
        "year": design.dates or design.year,
        "tested": np.nan if design.kind == "rate" else size,
        "person_years": size if design.kind == "rate" else np.nan,
        "design_effect": design.design_effect,
        "errors": candidate.errors_in_words,
        "place": design.place,
        "note": design.note,
    }
