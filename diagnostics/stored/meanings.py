"""What a model said of its own results: what each of their labels stands for, and what they leave out."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from ...core.notices import Notice, as_notice, as_stored, from_stored
from .stored_run import StoredRun
from .summary import results_in

_KINDS = ("outcomes", "decisions", "curves", "trajectories", "heatmaps")


def as_attributes(meanings: Mapping[str, Notice | str], notes: Sequence[Notice | str]) -> dict[str, str]:
    """A result's meanings and notes, as attributes of its stored array. It has none for what is empty."""
    stored = {
        "meanings": {str(label): as_stored(as_notice(meaning, "note")) for label, meaning in meanings.items()},
        "notes": [as_stored(as_notice(each, "note")) for each in notes],
    }
    return {name: json.dumps(each) for name, each in stored.items() if each}


def meanings(run: StoredRun) -> dict[str, Notice]:
    """By label, such as a programme's name, a phrase that says what it is."""
    return meanings_in(_results(run))


def meanings_in(results: Iterable[xr.DataArray]) -> dict[str, Notice]:
    """The same, for some results."""
    return {label: from_stored(stored) for each in _attributes(results, "meanings") for label, stored in each.items()}


def result_notes(run: StoredRun) -> list[Notice]:
    """The notes and warnings that the model gave with its results."""
    return [from_stored(stored) for each in _attributes(_results(run), "notes") for stored in each]


def _results(run: StoredRun) -> Iterator[xr.DataArray]:
    return (result for kind in _KINDS for result in results_in(run.draws, kind))


def _attributes(results: Iterable[xr.DataArray], name: str) -> Iterator[Any]:
    return (json.loads(result.attrs[name]) for result in results if name in result.attrs)
