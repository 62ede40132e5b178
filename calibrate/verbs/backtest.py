"""`backtest`: fits a study without its later targets, and scores its forecasts of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault, note
from ...core.wording import sentences
from ...diagnostics.criticism.forecasts import scores, summary
from ...diagnostics.pages.backtest_page import render_backtest, verdict_sentences
from ...diagnostics.text.files import as_csv
from ...models import Model
from ..inference.updating import stored_values
from ..likelihood.surveys import surveys_of
from ..runs.run import Run, run_destination
from ..runtime.folders import update_folder
from ..runtime.progress import Progress, ProgressArgument
from ..studies.implied_counts import FEW
from ..studies.loading import load_study
from ..studies.settings import Method
from ..studies.study import Study
from ..studies.study_parameters import as_name
from ..studies.target import Target
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import random_source
from .fit import fit

_COLUMNS = (
    *("measure", "group", "year", "estimate", "forecast_median", "forecast_low", "forecast_high", "crps", "inside"),
    *("plain_median", "plain_low", "plain_high", "plain_crps", "unit", "place", "source", "note"),
)
# Surveys simulated for each target, so that a forecast's ends are steady however few draws there are.
_SIMULATIONS = 8000


@dataclass(frozen=True)
class Backtest:
    """How well a fit to the earlier targets forecast the later ones.

    Attributes:
        table: `backtest.csv`: a row for each later target, with its forecast and score.
        summary: The scores by measure.
        verdict: Those scores, as sentences.
        notes: What was kept, and what was not scored.
        run: The fit to the earlier targets. Look at `run.converged`.
        notices: The notes, as data.
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    verdict: list[str]
    notes: list[str]
    run: Run
    notices: list[Notice] = field(default_factory=list)


@model_faults()
def backtest(
    study: str | Path | Study,
    out: str | Path,
    *,
    from_year: float | str,
    keep: str | Sequence[str] = (),
    data: Source | Sequence[Source] = (),
    select: Selection | None = None,
    set: Mapping[str, Any] | None = None,
    method: Method | None = None,
    seed: int = 1,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    force: bool = False,
    progress: ProgressArgument = False,
) -> Backtest:
    """Leave out a study's later targets, fit the rest, and score the forecasts of what was left out.

    Args:
        study: A study's folder, a built-in name, or what `load_study` returned. Its model must have a time.
        out: The folder to write. It becomes a run, with `backtest.csv` and `backtest.html`.
        from_year: Targets from this time on are left out. It is in the model's time, or is a date.
        keep: Measures whose later targets are fitted all the same.
        data: Tables of further targets.
        select: Which of their rows to read, and how.
        set: Options to choose and parameters to fix, by name.
        method: How to sample, as for `fit`.
        seed: The same seed gives the same draws and forecasts.
        draws: Draws to keep in each chain. By default, the study's.
        tune: Tuning steps in each chain. By default, the study's.
        chains: The number of chains. By default, the study's.
        force: Replace a run that `out` holds.
        progress: True to show progress, or an `Observer`. Once the run is written, it is too late to cancel.

    Returns:
        The forecasts, their scores and the fit.

    Examples:
        >>> found = calibrate.backtest("template-difference", "past", from_year=2015, method="importance")
        >>> bool((found.table["forecast_low"] < found.table["forecast_high"]).all())
        True
    """
    rng, _, whole = Faults().all_of(
        lambda: random_source(seed),
        lambda: run_destination(out, force),
        lambda: load_study(study, data=data, select=select, set=set),
    )
    whole.refuse_extra(fault("likelihood.not_for_backtest"))
    keep = [keep] if isinstance(keep, str) else list(keep)
    notices = [note("backtest.official_not_fitted")] if whole.settings.official == "fitted" else []
    if whole.official:  # Official estimates rest on the very surveys that are to be forecast.
        whole = load_study(replace(whole, official=None), official="shown")
    earlier, later = without_later(whole, _time_of(from_year, whole.model), keep)
    run = fit(
        earlier, out, method=method, seed=seed, draws=draws, tune=tune, chains=chains, force=force, progress=progress
    )

    rows = [row for row in later if earlier.targets[row].estimate is not None]
    if keep:
        notices.append(note("backtest.kept", measures=[note("backtest.measure", name=name) for name in keep]))
    if limits := [earlier.labels[row] for row in later if row not in rows]:
        notices.append(note("backtest.not_scored", targets=limits))
    notes = sentences(notices, earlier.glossary)
    predicted = np.asarray(run.draws["fitted"]["value"]).reshape(-1, len(earlier.targets))
    if not len(predicted):
        return Backtest(pd.DataFrame(), pd.DataFrame(), [str(note("backtest.no_draws"))], notes, run, notices)

    values = stored_values(run, earlier, earlier, rng).reshape(len(predicted), -1)
    scored = scored_forecasts(run, earlier, rows, values, predicted, rng)
    table = scored.loc[:, list(_COLUMNS)].reset_index(drop=True)
    totals = summary(scored)
    verdict = list(verdict_sentences(totals, run.record.labels))
    start = from_year if isinstance(from_year, str) else f"{from_year:g}"
    page = render_backtest(run, scored, verdict, start, notes)
    with Progress(progress):  # So that the observer hears of any file that is moved aside.
        update_folder(run.path, {"backtest.csv": as_csv(table, trusted=run.converged), "backtest.html": page.encode()})
    return Backtest(table, totals, verdict, notes, run, notices)


def _time_of(given: float | str, model: Model) -> float:
    """The model's time for a number or a date."""
    if model.period is None:
        raise InputError(fault("backtest.no_time"))
    try:
        time = float(given)
    except ValueError:
        try:
            time = model.time_of(str(given))
        except ValueError as error:
            reasons = getattr(error, "notices", [str(error)])
            raise InputError(fault("backtest.not_a_time", given=given, reasons=reasons)) from None
    if not isfinite(time):
        raise InputError(fault("backtest.not_a_time", given=given, reasons=[]))
    return time


def without_later(study: Study, time: float, keep: Sequence[str]) -> tuple[Study, list[int]]:
    """The study with weight 0 for what was not known by that time, and the rows of those targets."""
    measures = {as_name(name): name for name in study.model.measures}
    for name in keep:
        if as_name(name) not in measures:
            raise InputError(
                fault("backtest.unknown_measure", name=name, suggestion=did_you_mean(name, measures.values()))
            )
    kept = {measures[as_name(name)] for name in keep}

    def may_be_left_out(target: Target) -> bool:
        return target.is_fitted and target.query.measure not in kept

    def is_later(target: Target) -> bool:
        query = target.query
        if query.start is None or query.end is None:
            return False
        return may_be_left_out(target) and (query.start >= time or query.end > time)

    def hidden(targets: Sequence[Target]) -> list[Target]:
        return [replace(target, weight=0.0) if is_later(target) else target for target in targets]

    rows = [row for row, target in enumerate(study.targets) if is_later(target)]
    dates = [target.query.end or 0 for target in study.targets if may_be_left_out(target)]
    span = note("backtest.span", first=min(dates), last=max(dates), some_kept=bool(kept)) if dates else None
    if not any(study.targets[row].estimate is not None for row in rows):
        raise InputError(fault("backtest.nothing_to_forecast", time=time, span=span))
    if len(rows) == sum(target.is_fitted for target in study.targets):
        raise InputError(fault("backtest.nothing_to_fit", time=time, span=span))

    earlier = load_study(replace(study, targets=hidden(study.targets), surveyed=hidden(study.surveyed)))
    assert [target.query for target in earlier.targets] == [target.query for target in study.targets]
    return earlier, rows


def scored_forecasts(
    run: Run, study: Study, rows: Sequence[int], values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Those rows of the run's targets, with the forecasts that these draws give of them, and their scores."""
    forecast, plain = _forecast(study, rows, values, predicted, rng)
    scored = run.targets.iloc[list(rows)]
    return scored.assign(**scores(forecast, plain, np.array(scored["estimate"])))


def _forecast(
    study: Study, rows: Sequence[int], values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of what these surveys will report: by the model, and if the last survey of each group still holds.

    `values` and `predicted` have a row for each draw. A plain forecast with no earlier survey is NaN.
    """
    repeated = np.resize(rng.permutation(len(values)), max(len(values), _SIMULATIONS))
    values = values[repeated]
    predicted = predicted[repeated]

    def survey(truth: np.ndarray, chosen: Sequence[int]) -> np.ndarray:
        estimates = np.full_like(truth, np.nan)
        for surveys in surveys_of(study, chosen):
            estimates[:, surveys.rows] = surveys.as_estimates(surveys.simulate(values, truth, rng))
        return estimates

    latest = {row: earlier for row in rows if (earlier := _latest_fitted_like(study, row))}
    reported = np.array([target.estimate or 0.0 for target in study.targets]) * np.ones_like(predicted)
    # A survey's error about its own estimate stands for what is not known of the truth behind it.
    truth_then = survey(reported, sorted({row for earlier in latest.values() for row in earlier}))
    for row in {row for earlier in latest.values() for row in earlier}:
        if (truth := _truth_behind_counts(study.targets[row].as_fitted, len(truth_then), rng)) is not None:
            truth_then[:, row] = truth
    truth_unchanged = reported.copy()
    for row, earlier in latest.items():
        target = study.targets[row]
        picked = rng.choice(earlier, len(truth_then))
        scales = np.array([_exposure(study, target) / _exposure(study, each) for each in study.targets])
        carried = truth_then[np.arange(len(truth_then)), picked] * scales[picked]
        floor = -np.inf if target.may_be_negative else 0
        ceiling = 1 if target.kind == "proportion" else np.inf
        truth_unchanged[:, row] = np.clip(carried, floor, ceiling)
    return survey(predicted, rows)[:, rows], survey(truth_unchanged, list(latest))[:, rows]


def _truth_behind_counts(target: Target, draws: int, rng: np.random.Generator) -> np.ndarray | None:
    """Draws of the value behind a survey of few counts, under Jeffreys' prior. None for any other survey.

    Drawing such a survey again about its own estimate would make 0 certain after none, and likely after one.
    """
    if target.count is None or target.size is None:
        return None
    count = target.count / target.design_effect
    rest = (target.size - target.count) / target.design_effect
    if target.form == "binomial":
        return rng.beta(count + 0.5, rest + 0.5, draws) if min(count, rest) <= FEW else None
    return rng.gamma(count + 0.5, target.design_effect / target.size, draws) if count <= FEW else None


def _latest_fitted_like(study: Study, row: int) -> list[int]:
    """The rows of the latest fitted surveys of this row's measure and group."""
    query = study.targets[row].query
    ends = {
        at: target.query.end or 0
        for at, target in enumerate(study.targets)
        if target.is_fitted
        and target.estimate is not None
        and (target.query.measure, target.query.group) == (query.measure, query.group)
    }
    return [at for at, end in ends.items() if end == max(ends.values())]


def _exposure(study: Study, target: Target) -> float:
    """The span over which a number of events was counted, since it grows with that. For any other measure, 1."""
    length = (target.query.end or 0) - (target.query.start or 0)
    return length if length and study.model.measures[target.query.measure].is_events else 1.0
