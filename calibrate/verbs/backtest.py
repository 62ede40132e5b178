"""`backtest`: fits a study without its later targets, and scores its forecasts of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults
from ...core.words import listed
from ...diagnostics.criticism.forecasts import scores, summary
from ...diagnostics.pages.backtest_page import render_backtest, verdict_sentences
from ...diagnostics.text.csv_text import as_csv
from ..inference.updating.reweighting import stored_values
from ..runs.run import Run, run_destination
from ..runtime.folders import update_folder
from ..studies.loading import load_study
from ..studies.settings import Method
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from ..validation.held_out import forecasts, time_from, without_later
from .common import random_source
from .fit import fit

_FIRST_COLUMNS = ("measure", "group", "year", "estimate", "forecast_median", "forecast_low", "forecast_high", "crps")
_OTHER_COLUMNS = ("inside", "plain_median", "plain_low", "plain_high", "plain_crps", "unit", "place", "source", "note")


@dataclass(frozen=True)
class Backtest:
    """`table` is `backtest.csv`, and `summary` has its scores by measure. `run` is the fit to the earlier targets."""

    table: pd.DataFrame
    summary: pd.DataFrame
    verdict: list[str]
    notes: list[str]
    run: Run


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
    progress: bool = False,
) -> Backtest:
    """Leave out the targets from `from_year` on, but for the measures to `keep`; fit the rest; and forecast them.

    `from_year` is in the model's time, or is a date. `out` becomes a run, with `backtest.csv` and `backtest.html`.
    """
    rng, _, whole = Faults().all_of(
        lambda: random_source(seed),
        lambda: run_destination(out, force),
        lambda: load_study(study, data=data, select=select, set=set),
    )
    keep = [keep] if isinstance(keep, str) else list(keep)
    earlier, later = without_later(whole, time_from(from_year, whole.model), keep)
    sampler: dict[str, Any] = {"method": method, "draws": draws, "tune": tune, "chains": chains}
    run = fit(earlier, out, seed=seed, force=force, progress=progress, **sampler)

    rows = [row for row in later if earlier.targets[row].estimate is not None]
    kept = listed([f'"{earlier.words.plain(measure)}"' for measure in keep], 9)
    notes = [f"The targets of {kept} were all kept, so the forecast knew how they went."] if keep else []
    if limits := [earlier.words.quantity("target", earlier.labels[row]) for row in later if row not in rows]:
        notes.append(f"Left out and not scored, as they have no estimate: {listed(limits)}.")
    predicted = np.asarray(run.draws["fitted"]["value"]).reshape(-1, len(earlier.targets))
    if not len(predicted):
        return Backtest(pd.DataFrame(), pd.DataFrame(), ["The fit gave no draws to forecast from."], notes, run)
    values = stored_values(run, earlier, earlier, rng).reshape(len(predicted), -1)
    scored = run.targets.iloc[rows]
    scored = scored.assign(**scores(*forecasts(earlier, rows, values, predicted, rng), np.array(scored["estimate"])))
    table, totals = scored.loc[:, [*_FIRST_COLUMNS, *_OTHER_COLUMNS]].reset_index(drop=True), summary(scored)
    verdict = list(verdict_sentences(totals, run.info["labels"]))
    start = from_year if isinstance(from_year, str) else f"{from_year:g}"
    page = render_backtest(run, scored, verdict, start, notes)
    update_folder(run.path, {"backtest.csv": as_csv(table, trusted=run.converged), "backtest.html": page.encode()})
    return Backtest(table, totals, verdict, notes, run)
