"""A run's targets, parameters and outcomes, each under the words that a reader knows it by."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from itertools import product
from typing import Any, Self

import xarray as xr

from ...core.names import capital, cell_name, plain_name, quantity_in_words, time_in_words
from ...core.notices import Notice
from ...core.words import is_given
from .meanings import meanings_in
from .stored_run import StoredRun
from .summary import cell_in_words, quantity_name, results_in

type Row = Mapping[Any, Any]


class Names:
    """`targets` and `parameters` are rows of a run's tables. Whatever is not among them keeps its name."""

    def __init__(
        self,
        labels: Mapping[str, str],
        time_unit: str = "year",
        targets: Iterable[Row] = (),
        parameters: Iterable[Row] = (),
        outcomes: Iterable[xr.DataArray] = (),
    ) -> None:
        self.labels = labels
        self._targets = _targets_in_words(list(targets), labels, time_unit)
        self._descriptions = {row["name"]: capital(row["description"]) for row in parameters}
        self._parameters = _parameters_in_words(self._descriptions, labels)
        self._is_for_pages = False
        self._outcomes = {str(outcome.name): outcome for outcome in outcomes}
        self._cells: dict[str, dict[str, str]] = {}

    @classmethod
    def of(cls, *runs: StoredRun) -> Self:
        """Where several runs name one thing, the first's words are used."""
        labels = {}
        targets = []
        parameters = []
        outcomes = []
        for run in reversed(runs):
            labels |= run.record.labels
            if update := run.record.update:
                # A survey of a model's input is in no table of the run.
                targets += [new.model_dump() for new in update.new_targets if new.measure]
            targets += run.targets.to_dict("records")
            parameters += run.parameters.to_dict("records")
            outcomes += results_in(run.draws, "outcomes")
        return cls(labels, runs[0].record.time_unit, targets, parameters, outcomes)

    def for_pages(self) -> Self:
        """The same, but sentences leave out the name by which files and commands know a parameter."""
        words = copy(self)
        words._is_for_pages = True
        return words

    def plain(self, name: object) -> str:
        return capital(plain_name(name, self.labels))

    def target(self, name: str) -> str:
        return self._targets.get(name, name)

    def parameter(self, name: str) -> str:
        """For a table's cell, or a title."""
        return self._parameters.get(name, name)

    def _parameter_in_sentence(self, name: str) -> str:
        if not self._descriptions.get(name):
            return self.parameter(name) if self._is_for_pages else name
        return f'"{self.parameter(name)}"' if self._is_for_pages else f'"{self._descriptions[name]}" ({name})'

    def beside_name(self, parameter: str) -> str:
        """For the terminal, whose reader may have to type the name."""
        description = self._descriptions.get(parameter)
        return f"{description} ({parameter})" if description else parameter

    def outcome(self, name: str) -> str:
        return self._outcomes[name].attrs["label"] if name in self._outcomes else self.plain(name)

    def meanings(self) -> dict[str, Notice]:
        """What the labels of the outcomes, such as programmes' names, stand for."""
        return meanings_in(self._outcomes.values())

    def cell(self, outcome: str, cell: str) -> str:
        """From the name that tables give an outcome's cell."""
        if outcome not in self._cells and (found := self._outcomes.get(outcome)) is not None:
            dims = [str(dim) for dim in found.dims[2:]]
            cells = (dict(zip(dims, each, strict=True)) for each in product(*(found[d].values.tolist() for d in dims)))
            self._cells[outcome] = {cell_in_words(found, each): capital(cell_name(each, self.labels)) for each in cells}
        return self._cells.get(outcome, {}).get(cell) or self.plain(cell)

    def quantity(self, kind: str, name: str) -> str:
        """A parameter, target or outcome, for a sentence."""
        if kind == "parameter":
            return self._parameter_in_sentence(name)
        if kind == "target" and name not in self._targets:
            return name
        return f'"{self.target(name) if kind == "target" else self.outcome(name)}"'


def entry_label(label: object, labels: Mapping[str, str]) -> str:
    """A label of a vector's entry. A model's words for a group may add ages, which its parameter need not have."""
    adds_figures = re.search(r"\d", labels.get(str(label), "")) and not re.search(r"\d", str(label))
    return plain_name(label, {} if adds_figures else labels)


def _parameters_in_words(descriptions: Mapping[str, str], labels: Mapping[str, str]) -> dict[str, str]:
    """Each description's first clause, with an entry's labels. Parameters that are described alike add their names."""
    clauses = {name: description.partition("; ")[0] for name, description in descriptions.items()}
    stems = Counter(clause for clause, _ in {(clause, name.partition("[")[0]) for name, clause in clauses.items()})
    words = {}
    for name, clause in clauses.items():
        stem, _, entry = name.removesuffix("]").partition("[")
        details = [entry_label(label, labels) for label in entry.split(",") if label]
        if not clause:
            clause = plain_name(stem, {})
        elif stems[clause] > 1:
            details.insert(0, plain_name(stem, {}))
        words[name] = f"{clause} ({', '.join(details)})" if details else clause
    return words


def _targets_in_words(rows: list[Row], labels: Mapping[str, str], time_unit: str) -> dict[str, str]:
    def words(row: Row, is_exact: bool) -> str:
        time = next(str(row.get(key) or "") for key in ("date", "year") if key == "year" or is_given(row.get(key)))
        when = time if is_exact else _published(row) or time_in_words(time, time_unit)
        return quantity_in_words(row["measure"], row["group"], when, labels)

    quantities = {quantity_name(row): row for row in rows}
    uses = Counter(words(row, is_exact=False) for row in quantities.values())
    found = {name: words(row, is_exact=uses[words(row, is_exact=False)] > 1) for name, row in quantities.items()}
    # A name that is shared ends in a place or a number.
    lengthened = {row["target"]: quantity_name(row) for row in rows}
    return found | {name: found[short] + name.removeprefix(short) for name, short in lengthened.items()}


def _published(row: Row) -> str:
    """A publisher's own year or years, which its readers will look for."""
    year = str(row.get("year_as_published")).removesuffix(".0")
    return year if re.fullmatch(r"\d{4}([-/]\d{2,4})?", year) else ""
