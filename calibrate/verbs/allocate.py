"""`allocate`: turns a yearly budget into people and doses, and stores the result as a scenario's run."""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note
from ...core.wording import CommandLine
from ...diagnostics.stored.allocation import PROGRAMME
from ...diagnostics.stored.posterior import FEWEST_DRAWS
from ...diagnostics.stored.stored_run import StoredRun
from ...models.allocation import Allocates, Goal
from ..allocating.appraisal import GOALS, Appraisal, averted_in, own_programmes
from ..allocating.limits import Limits
from ..allocating.offers import Offers, read_offers
from ..allocating.optimiser import Optimiser
from ..inference.sample import spread_over
from ..runs.reopening import at_step_of_outcomes, check_apart, study_of, values_of
from ..runs.run import Run, open_run, run_destination
from ..runs.scenarios import as_asked, carried_sample, changed_study, finish_scenario
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress, ProgressArgument
from ..studies.user_model import model_faults
from ..tables import Source
from ..tables.dates import years_asked
from .common import one_of

_DRAWS_CHOSEN_ON = 200
_DRAWS_IF_OFFICIAL = 200


@model_faults()
@one_blas_thread()
def allocate(
    run: str | Path | Run,
    out: str | Path,
    *,
    budget: float,
    years: str | int | tuple[int, int],
    offers: Source | None = None,
    doses: float | None = None,
    goal: Goal = "dalys",
    set: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: ProgressArgument = False,
) -> Run:
    """Find the mix of product, group and place that averts most within a yearly budget, on average over the posterior.

    If the run has a model file of its own, this executes it.

    Args:
        run: The run to start from, or its folder. It is not changed.
        out: The folder to write the run to.
        budget: Each year's cash for drug and delivery, in USD, undiscounted.
        years: The first and last year, both included, as "2027-2029" or (2027, 2029); or one year.
        offers: A table of what may be bought, with the columns `product` and `group`, and optionally `place`, `price`,
            `most_coverage` and `least_people`. By default, the model's usual products, groups and places.
        doses: The most doses that can be had in a year, of all products together.
        goal: What to avert: `dalys` or `infections`.
        set: Options to choose and parameters to fix, by name, as for `scenario`.
        force: Replace a run that is in `out` already.
        progress: True shows progress in the terminal. An `Observer` is told of it, and can cancel.

    Returns:
        A scenario's run, whose one programme is `Allocation`. Its `allocation` is the table of `allocation.csv`, and
        its `record.allocation` holds what its page shows.

    Raises:
        InputError: For bad input, for floors that cannot be met, and for a model that offers no allocation.

    Examples:
        A run of `national` gives a plan. One of a model with nothing to buy is refused:

        >>> try:
        ...     plan = calibrate.allocate("run", "plan", budget=10_000_000, years="2027-2029")
        ... except calibrate.InputError as error:
        ...     print(error.notices[0].code)
        allocate.not_offered
    """
    with Progress(progress) as watch:
        with watch.phase("read"):
            destination, parent, span, *_ = Faults().all_of(
                lambda: run_destination(out, force),
                lambda: open_run(run),
                lambda: _years(years),
                lambda: _check_amount("budget", budget),
                lambda: doses is None or _check_amount("doses", doses),
                lambda: one_of("goal", goal, GOALS),
            )
            check_apart(parent, destination, "allocate")
            old = study_of(parent, "allocate", watch)
            if not isinstance(old.model, Allocates):
                raise InputError(fault("allocate.not_offered", model=parent.record.model))
            priced = changed_study(parent, old, set=set)
            study = at_step_of_outcomes(parent, priced.new)
            notes: list[Notice] = []
            on_offer = read_offers(offers, study, notes)
            sample, rng = carried_sample(parent, priced)

        def optimiser_on(values: np.ndarray, most_draws: int) -> Optimiser:
            draws = study.draws(values.reshape(-1, values.shape[-1]))
            market = cast(Allocates, study.model).market(draws, span, on_offer.prices)
            return Optimiser(market, Limits(market, on_offer, doses), goal, spread_over(len(draws), most_draws))

        with watch.phase("allocate", note("allocate.choosing", lines=len(on_offer.lines))):
            values = sample.chains.values
            if (count := values[..., 0].size) < FEWEST_DRAWS:
                raise InputError(fault("allocate.too_few_draws", needed=FEWEST_DRAWS, draws=count))
            optimiser = optimiser_on(values, min(_DRAWS_CHOSEN_ON, count // 2))
            plan = optimiser.best(budget)
            people, ledger = optimiser.in_whole_people(plan, budget)
            programme = _programme(on_offer, span, people, optimiser.market.rows_needed(people))
            change = changed_study(parent, old, set=set, programmes=programme)

        def with_allocation(stored: StoredRun) -> StoredRun:
            with watch.phase("allocate", note("allocate.appraising")):
                appraisal = Appraisal(optimiser, budget, plan, people, ledger, averted_in(stored))
                official = None
                if other := stored.if_official:
                    official = optimiser_on(values_of(cast(Run, other), study), _DRAWS_IF_OFFICIAL)
                allocation = appraisal.record(span, list(own_programmes(parent, priced, values, goal)), official)
            record = stored.record.changed(allocation=allocation, notes=[*stored.record.notes, *notes])
            return replace(stored, info=record.to_json())

        asked = {"budget": f"{budget:.12g}", "years": f"{span[0]}-{span[-1]}", "offers": offers}
        asked |= {"doses": doses and f"{doses:.12g}", "goal": goal, "set": set}
        command = CommandLine().command("allocate", parent.path, **as_asked(asked), out="NEW_RUN")
        return finish_scenario(parent, change, sample, rng, destination, watch, command, with_allocation)


def _check_amount(name: str, amount: Any) -> None:
    if isinstance(amount, bool) or not (isinstance(amount, Real) and isfinite(amount) and float(amount) > 0):
        raise InputError(fault("allocate.not_an_amount", name=name, given=repr(amount)))


def _years(given: Any) -> range:
    """The calendar years that were asked for."""
    text = "-".join(map(str, given)) if isinstance(given, tuple | list) and len(given) == 2 else str(given)
    try:
        spans = years_asked(text)
    except InputError:
        spans = []
    if len(spans) != 1 or not spans[0].is_bare:
        raise InputError(fault("allocate.bad_years", given=text))
    return range(int(spans[0].first), int(spans[0].last) + 1)


def _programme(offers: Offers, years: range, people: np.ndarray, is_needed: np.ndarray) -> pd.DataFrame:
    """The plan as rows of `programmes.csv`."""
    return pd.DataFrame(
        {"programme": PROGRAMME, **line._asdict(), "years": str(year), "people": int(count), "price": price}
        for (line, price), counts, needed in zip(offers.prices.items(), people, is_needed, strict=True)
        for year, count, has_row in zip(years, counts, needed, strict=True)
        if has_row
    )
