"""`what_if`: a scenario's outcomes, in memory, for trying one idea after another."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from ...core.errors import InputError
from ...core.notices import fault
from ...diagnostics.stored.summary import outcomes_table, results_in
from ..inference.sample import spread_over
from ..inference.solver import check_outcomes
from ..runs.reopening import at_step_of_outcomes, check_still_fits, has_same_code, study_of, values_of
from ..runs.results import hand_back_workings, result_nodes
from ..runs.run import Run, open_run
from ..runs.scenarios import carried_values, changed_study, stored_sample
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..tables import Source

_FEWEST_DRAWS = 20

_reopened: WeakKeyDictionary[Run, tuple[Study, np.ndarray]] = WeakKeyDictionary()


@model_faults()
@one_blas_thread()
def what_if(
    run: str | Path | Run,
    *,
    set: Mapping[str, Any] | None = None,
    programmes: Source | None = None,
    services: Source | None = None,
    draws: int | None = None,
) -> pd.DataFrame:
    """Work out the outcomes that `scenario` would store, and write nothing.

    Pass the same `Run` each time, and only the first call reads its study. If the run has a model file of its own, this
    executes it.

    Args:
        run: The run to start from, or its folder.
        set: Options to choose and parameters to fix, by name.
        programmes: A table of programmes, in place of the study's.
        services: A table of cuts and recoveries in services.
        draws: Use only so many of the run's draws, evenly spread. That is quicker, but 200 may leave a skewed
            outcome's mean out by a tenth, so look at `mean_error`. By default all are used.

    Returns:
        Rows as in `outcomes.csv`, with each outcome's `label`, the Monte Carlo error of its mean in `mean_error`, and
        `trusted`, which is false if the run failed its checks or the solver's step is too coarse for this what-if. For
        `national`, the outcomes that no what-if changes are left out.

    Raises:
        InputError: For bad input, and for a change that could alter the fit, which needs `fit`.

    Examples:
        >>> table = calibrate.what_if("run", set={"prep_effectiveness": 0.5})
        >>> bool(table["trusted"].all())
        True
    """
    if draws is not None and not (isinstance(draws, Integral) and draws >= _FEWEST_DRAWS):
        raise InputError(fault("what_if.too_few_draws", given=repr(draws), fewest=_FEWEST_DRAWS))
    parent = open_run(run)
    old, values = _reopen(parent)
    change = changed_study(parent, old, set=set, programmes=programmes, services=services)
    carried, _ = carried_values(parent, change, values)
    flat = carried.reshape(1, -1, carried.shape[-1])
    some = flat[:, spread_over(flat.shape[1], draws or flat.shape[1])]
    if has_same_code(parent):
        hand_back_workings(change.new.model, parent.draws)

    nodes, sample = check_outcomes(
        at_step_of_outcomes(parent, change.new),
        stored_sample(parent, some),
        partial(result_nodes, only_what_ifs=True),
        has_served=True,
    )
    effective = min(some.shape[1], parent.record.ess_min or np.inf)
    return _table(xr.DataTree.from_dict(nodes), effective).assign(trusted=not sample.verdict.failures)


def _reopen(run: Run) -> tuple[Study, np.ndarray]:
    """The run's study, and its parameters' values by chain and draw."""
    if run not in _reopened:
        study = study_of(run, "what_if", Progress(False))
        values = values_of(run, study)
        check_still_fits(run, study, values)
        _reopened[run] = (study, values)
    return _reopened[run]


def _table(results: xr.DataTree, effective_draws: float) -> pd.DataFrame:
    table = outcomes_table(results)
    labels = {outcome.name: outcome.attrs["label"] for outcome in results_in(results, "outcomes")}
    sd = table.iloc[:, -1]  # Its name depends on those of the model's dimensions.
    return table.assign(label=[labels[name] for name in table["outcome"]], mean_error=sd / np.sqrt(effective_draws))
