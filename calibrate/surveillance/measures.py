"""Which of a file's columns and rows hold the measures that were asked for."""

import re
from collections.abc import Callable, Collection

from ...core.errors import Faults, InputError
from .columns.accounting import likely_estimate
from .columns.column import ColumnGroup
from .columns.layout import Layout
from .labels import Facets, describe
from .records import Estimate, column_country
from .selection import Selection
from .units import COUNT, unit_flag
from .vocabulary import COUNTED, ON_REQUEST, UNASKED
from .wording import Notes, listing, slug, squash


class NothingOfTheKind(InputError):
    """The sheet holds none of what was asked for, which is no fault if another sheet does."""


class Measures:
    """`wanted` is what `--measure` names. With none, prevalence, incidence and those of the study are read."""

    def __init__(self, selection: Selection, of_study: Collection[str] = ()) -> None:
        self.selection = selection
        self.wanted = [_measure_asked(name) for name in (selection.measure or "").split(",") if name.strip()]
        self.optional = set() if self.wanted or selection.indicator else set(ON_REQUEST).intersection(of_study)
        self.read = set(self.wanted) or {*UNASKED, *self.optional}
        self._unit = unit_flag(selection.unit) if selection.unit else None

    def includes(self, facets: Facets) -> bool:
        return not facets.rest and self._measure_of(facets) in self.read

    def blocks(self, layout: Layout) -> list[ColumnGroup]:
        """The columns that could hold what was asked for: a file's other numeric columns are not even read."""
        plain = [block for block in layout.blocks if self._is_plain(block)]
        asked = squash(self.selection.indicator or self.selection.measure or "")
        named = [block for block in layout.blocks if asked and asked in squash(block.head.header)]
        if not plain or (self.selection.indicator and not named and not layout.of_kind("indicator")):
            return layout.blocks
        return plain + [block for block in named if block not in plain]

    def _is_plain(self, block: ColumnGroup) -> bool:
        facets = block.head.facets.settled()
        if facets.rest and not column_country(block):
            return False
        if facets.measure in ON_REQUEST:
            return self._measure_of(facets) in self.read
        return facets.unit != COUNT or bool(self.read.intersection(COUNTED))

    def _measure_of(self, facets: Facets) -> str | None:
        """A header such as "On ART" is a number or a share, as its unit decides."""
        if facets.measure == "on_art" and not facets.unit and "art_coverage" in self.wanted:
            return "art_coverage" if self._unit not in (None, COUNT) else "on_art"
        return facets.measure

    def choose(self, records: list[Estimate], layout: Layout, notes: Notes, unsaid: Faults) -> list[Estimate]:
        name, indicator = layout.sheet.name, self.selection.indicator
        kinds = {(record.block, record.names): record for record in records if not record.is_blank}
        offered = listing(record.indicator for record in kinds.values())
        if indicator:
            records = named(records, indicator, lambda record: (*record.names, record.block.head.header))
            if not records:
                raise NothingOfTheKind(f"{name} has no indicator '{indicator}'. --indicator can be: {offered}.")
            if set(self.wanted).intersection(ON_REQUEST):
                records = [record for record in records if self.includes(record.quantity)] or records
        kept, others = [], []
        # --measure names the figures of a file that names none, not a stray column beside those that it does name.
        any_named = any(record.quantity.measure and not record.quantity.rest for record in records)
        for record in records:
            measure = self._name(record, any_named, name)
            record.measure = measure or ""
            (others if measure is None else kept).append(record)
        known = [record.quantity for record in others] + [block.head.facets.settled() for block in layout.blocks]
        further = [each.measure for each in known if each.measure in ON_REQUEST and not each.rest]
        further = [measure for measure in further if measure and measure not in self.read]
        if not kept:
            raise self._none(layout, others, offered, further)
        if further and not indicator:
            notes.add(f"The file also has {listing(further)}, which --measure reads.")
        if skipped := [r.indicator for r in others if r.names and r.quantity.measure not in further]:
            notes.add(f"Skipped counts and indicators that were not asked for: {listing(skipped, 3)}.")
        if not all(record.measure for record in kept):
            unsaid.add(
                f"{name} does not say what it measures. Add --measure prevalence or --measure incidence, or one of: "
                f"{listing(ON_REQUEST)}."
            )
        chosen = [record for record in kept if not self.wanted or record.measure in ("", *self.wanted)]
        if not chosen:
            raise NothingOfTheKind(
                f"{name} has no '{self.selection.measure}'. --measure can be: "
                f"{listing([*(record.measure for record in kept), *further])}. For another of its indicators add "
                f"--indicator: {offered}."
            )
        return chosen

    def _name(self, record: Estimate, any_named: bool, name: str) -> str | None:
        """The record's measure; empty if nothing says what that is, and None if it was not asked for."""
        quantity, indicator = record.quantity, self.selection.indicator
        own, given = self._measure_of(quantity), self.wanted[0] if len(self.wanted) == 1 else ""
        if indicator:
            if own == "incidence" and re.search(r"\b(month|week|day)s?\b", quantity.rest or ""):
                raise InputError(f"{name}: '{record.indicator}' is not a yearly rate. Convert it to person-years.")
            if own in ON_REQUEST:
                measure = given or ("" if quantity.rest else own)
            else:
                measure = given if quantity.rest and given and given not in UNASKED else own or given
        elif given and given in map(slug, record.names) and (quantity.rest or own in ON_REQUEST):
            measure = given
        elif (
            quantity.rest
            or (own in ON_REQUEST and own not in self.read)
            or (not own and any_named and record.block.head.how != "flag")
        ):
            return None
        else:
            measure = own or given
        is_share = measure in (*UNASKED, *ON_REQUEST, "") and measure not in COUNTED
        if quantity.unit == COUNT and is_share:
            return None
        return None if measure in COUNTED and (quantity.unit or 0) > 0 and not indicator else measure

    def _none(self, layout: Layout, records: list[Estimate], offered: str, further: list[str]) -> InputError:
        name = layout.sheet.name
        also = f" It has {listing(further)}: add --measure {further[0]} to read that." if further else ""
        are_counts = all(record.quantity.unit == COUNT or record.quantity.measure in COUNTED for record in records)
        if records and are_counts and not self.read.intersection(COUNTED):
            return NothingOfTheKind(
                f"{name} holds counts of people ({listing((record.indicator for record in records), 5)}), which are "
                f"not a prevalence or an incidence.{also or f' If they are one of {listing(COUNTED)}, add --measure.'}"
            )
        what = "HIV prevalence or incidence" if self.read <= set(UNASKED) else " or ".join(sorted(self.read))
        meant = self.wanted[0] if self.wanted and self.wanted[0] in (*UNASKED, *ON_REQUEST) else "prevalence"
        flag = "" if layout.of_kind("indicator") else likely_estimate(layout, meant)
        return NothingOfTheKind(
            f"{name} has nothing that is plainly {what}.{also} To read one of its indicators anyway, give --measure, "
            f"and --indicator as one of: {offered}."
            + (f" Or, if this column is HIV {meant}, add {flag}." if flag else "")
        )


def _measure_asked(text: str) -> str:
    """Any other name is kept as it is, since it may be the model's own."""
    facets = describe(text)
    return facets.measure if facets.measure in UNASKED and not facets.rest else slug(text)


def named(records: list[Estimate], asked: str, names: Callable[[Estimate], tuple[str, ...]]) -> list[Estimate]:
    """The records with exactly this name, or failing that with these words in their name."""
    words = re.compile(rf"(?<![a-z]){re.escape(slug(asked))}(?![a-z])")
    exact = [record for record in records if squash(asked) in map(squash, names(record))]
    return exact or [record for record in records if any(words.search(slug(name)) for name in names(record))]
