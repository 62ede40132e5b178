"""The effect of a plan, from some of a run's draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import batched
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .... import calibrate
from ....core.errors import InputError
from ....core.names import capital, cell_name
from ..wording import Refused, said, say
from .runs import opened
from .study import StudyFacts, study_facts

if TYPE_CHECKING:
    from ...runs.run import Run
    from ...studies.study import Study

_NOT_DIMENSIONS = {"outcome", "median", "low", "high", "unit", "undefined", "label", "trusted", "mean_error"}
_MOMENTS = {"mean", "sd", "outcome_mean", "outcome_sd"}
_MOST_ROWS = 100
_MOST_COLUMNS = 7
_OUTCOMES_ACROSS = 4
DRAWS = 200


@dataclass(frozen=True)
class Figure:
    """An outcome's median and its interval, with the run's own median where that is another."""

    middle: str
    interval: str
    was: str


@dataclass(frozen=True)
class Effects:
    """A table of outcomes that share their cells, such as those of each programme. It has `more` rows than these."""

    headings: list[str]
    rows: dict[str, list[Figure]]
    more: int = 0


@dataclass(frozen=True)
class PlanEffect:
    tables: list[Effects]
    trusted: bool


def plan_facts(inputs: Path) -> StudyFacts:
    """A run's study, with only those assumptions that a plan may change, and the costs first."""
    facts = study_facts(inputs)
    allowed = _unfitted(calibrate.load_study(inputs))
    found = (each for each in facts.assumptions if allowed & {each.name, each.name.partition("[")[0]})
    return replace(facts, assumptions=sorted(found, key=lambda each: not each.is_cost))


def offers_of(inputs: Path, products: Sequence[str], most_coverage: float | None = None) -> bytes:
    """What `allocate` would choose among, for only these products and up to this coverage, as a table of offers."""
    import pandas as pd

    from ....diagnostics.text.files import as_csv
    from ...allocating.offers import read_offers

    usual = read_offers(None, calibrate.load_study(inputs), [])
    table = pd.DataFrame(usual.lines).assign(most_coverage=usual.most_coverage.clip(max=most_coverage or 1))
    return as_csv(table.loc[table["product"].isin(products)])


def _unfitted(study: "Study") -> set[str]:
    """The inputs worth offering: those that the model names, or else its options and what its fit does not read."""
    import numpy as np
    import pytensor.tensor as pt

    from ....models import Parameters
    from ....models.what_ifs import HasWhatIfs
    from ...compiling.dependence import reads

    if isinstance(study.model, HasWhatIfs):
        return set(study.model.what_if_inputs)
    if not study.has_gradients:
        return set()
    names = study.priors.names
    values = pt.tensor("values", shape=(len(names),), dtype="float64")
    fitted = study.all_fitted(Parameters(names, values))
    return {*study.model.options, *(name for name in names if not reads(fitted, values, np.isin(names, [name])))}


@lru_cache(maxsize=2)
def _as_fitted(run: "Run") -> dict[tuple[str, str], dict[Any, Any]]:
    """The outcomes with no change, from the same draws, so that a difference is never one of sampling."""
    return _by_cell(run, calibrate.what_if(run, draws=DRAWS).to_dict("records"))


def plan_effect(folder: Path, digest: str, changes: Mapping[str, Any]) -> PlanEffect:
    """`changes` are the arguments of `what_if`."""
    from ....core.words import unit_in_words
    from ....diagnostics.stored.names import Names

    run = opened(folder, digest)
    before = _as_fitted(run)
    try:
        rows = _by_cell(run, calibrate.what_if(run, **changes, draws=DRAWS).to_dict("records")) if changes else before
    except InputError as error:
        raise Refused(*said(error.notices, Names.of(run), named=False)) from None

    by_outcome: dict[str, dict[str, Figure]] = {}
    for (outcome, cell), row in rows.items():
        unit = unit_in_words(row["unit"])
        heading = row["label"] if unit.casefold() in row["label"].casefold() else f"{row['label']} ({unit})"
        by_outcome.setdefault(heading, {})[cell] = _figure(row, before.get((outcome, cell)))
    return PlanEffect(list(_tables(by_outcome)), all(row["trusted"] for row in rows.values()))


def _tables(by_outcome: Mapping[str, Mapping[str, Figure]]) -> Iterator[Effects]:
    """Outcomes' names are long, so they run down the side wherever their cells are few enough to run across."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for outcome, figures in by_outcome.items():
        alike.setdefault(tuple(figures), []).append(outcome)
    for cells, outcomes in sorted(alike.items(), key=lambda item: len(item[0]) > _MOST_COLUMNS):
        if len(cells) <= _MOST_COLUMNS:
            yield Effects(list(cells), {outcome: list(by_outcome[outcome].values()) for outcome in outcomes})
            continue
        for some in batched(outcomes, _OUTCOMES_ACROSS):
            rows = {cell: [by_outcome[outcome][cell] for outcome in some] for cell in cells[:_MOST_ROWS]}
            yield Effects(list(some), rows, len(cells[_MOST_ROWS:]))


def _by_cell(run: "Run", rows: list[dict[Any, Any]]) -> dict[tuple[str, str], dict[Any, Any]]:
    from ....core.words import is_given

    def words(row: Mapping[str, Any]) -> str:
        cell = {name: each for name, each in row.items() if name not in _NOT_DIMENSIONS | _MOMENTS and is_given(each)}
        return capital(cell_name(cell, run.record.labels)) or say("plan.overall")

    return {(row["outcome"], words(row)): row for row in rows}


def _figure(row: Mapping[str, Any], before: Mapping[str, Any] | None) -> Figure:
    from ....core.words import brief_estimate

    def shown(each: Mapping[str, Any]) -> tuple[str, str]:
        return brief_estimate(each["median"], each["low"], each["high"], each["unit"])

    middle, interval = shown(row)
    was = shown(before)[0] if before else middle
    return Figure(middle, interval, "" if was == middle else was)
