"""Totals that a file gives beside their parts, under whatever name. To fit both would count each person twice."""

from math import isclose

from ...core.notices import Notices, warning
from .converting import TargetFigures
from .estimates import Estimate
from .layout import Layout

_COUNTS = (("tested", "positive"), ("person_years", "events"))
_ROUNDING = 0.02  # of published numbers of people


def show_totals(targets: dict[Estimate, TargetFigures], layout: Layout, fitting: bool, notes: Notices) -> None:
    """Give weight 0 to each row that adds up the others of its measure, year and source.

    A row whose place holds the others' places keeps its weight, with a warning. Places are compared only for a fit,
    which takes them all for one population: someone who only prints several has yet to choose among them.
    """
    alike: dict[object, list[Estimate]] = {}
    for record in targets:
        place = "" if fitting else record.place_name
        alike.setdefault((record.measure, record.group, place, record.years, record.source), []).append(record)
    for records in (records for records in alike.values() if len(records) > 1):
        around = {name for record in records for name in record.place.within}
        largest = max(records, key=lambda record: _size(targets[record]))
        others = [targets[record] for record in records if record is not largest]
        for record in records:
            if record is largest and _is_sum(targets[record], others, record.is_count):
                record.weight = 0
                notes.add(warning("surveillance.total_shown").at(layout.sheet.where(record.index)))
            elif record.place.name in around and record.place.name not in record.place.within:
                notes.add(warning("surveillance.place_holds_others", place=record.place.name))


def _size(figures: TargetFigures) -> float:
    return figures.get("tested") or figures.get("person_years") or figures.get("estimate", 0)


def _is_sum(whole: TargetFigures, parts: list[TargetFigures], is_count: bool) -> bool:
    def adds_up(name: str, within: float = 1e-9) -> bool:
        if not all(name in figures for figures in (whole, *parts)):
            return False
        return isclose(whole[name], sum(part[name] for part in parts), rel_tol=within)

    if len(parts) < 2:
        return False
    if is_count:
        return whole.get("estimate", 0) > 0 and adds_up("estimate", _ROUNDING)
    # Cases that were worked out from a rounded or weighted estimate add up only roughly.
    return any(adds_up(size) and adds_up(cases, 0.1 if "estimate" in whole else 1e-9) for size, cases in _COUNTS)
