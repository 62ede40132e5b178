"""Assumptions: each prior and option in words, with its source, to edit and to reset."""

from typing import Any
from urllib.parse import quote

from starlette.responses import Response

from .. import typed
from ..answers.edits import Edit, set_option, set_prior
from ..answers.study import Assumption
from ..visit import Visit, command
from ..wording import refusal

_SHAPES = ("uniform", "normal", "lognormal", "beta", "gamma", "triangular", "loguniform", "logitnormal")
# The field of the form that gives each column of a prior's row.
_FIELDS = {
    "fixed": {"estimate": "value"},
    "range": {"low": "low", "high": "high", "estimate": "peak"},
    "printed": {"low": "least", "high": "most"},
}


def _originals(visit: Visit) -> dict[str, Any]:
    """What each edited assumption was before its first edit."""
    originals = visit.project.notes.get("originals")
    return originals if isinstance(originals, dict) else {}


def all_assumptions(visit: Visit) -> Response:
    found = visit.study().assumptions
    sections = {
        "costs": [each for each in found if each.is_cost],
        "choices": [each for each in found if not each.is_cost and each.is_option],
        "others": [each for each in found if not each.is_cost and not each.is_option],
    }
    commands = [command("check", visit.project.key, set={"NAME": "VALUE"})]
    return visit.show("assumptions.html", "assumptions", commands, sections=sections, edited=_originals(visit))


def _asked_for(visit: Visit) -> Assumption:
    for assumption in visit.study().assumptions:
        if assumption.name == visit.asked("name"):
            return assumption
    raise refusal("assumptions.no_such", status=404)


def one_assumption(visit: Visit) -> Response:
    assumption = _asked_for(visit)
    commands = [command("check", visit.project.key, set={assumption.name: "VALUE"})]
    shapes = dict.fromkeys([*_SHAPES, assumption.fields.get("shape", "uniform")])
    return visit.show("assumption.html", "assumptions", commands, item=assumption, shapes=shapes)


def change(visit: Visit) -> Response:
    visit.refuse_if_stale()
    item = _asked_for(visit)
    source = visit.typed("source")
    if item.is_option:
        value = value_typed(visit, item, "value")
        edit = visit.site.reader.now(set_option, visit.folder, item.name, value, source)
    else:
        cells = _prior_typed(visit, item) | {"source": source}
        edit = visit.site.reader.now(set_prior, visit.folder, item.name, cells)
    return _store(visit, item, edit, {item.name: edit.before} | _originals(visit), "changed")


def value_typed(visit: Visit, item: Assumption, field: str) -> str:
    """One value for an assumption, as a verb's `set` takes it."""
    if item.fields["kind"] == "text":
        return visit.typed(field)
    return typed.as_share(typed.figure(visit.typed(field), field, takes_percent=item.takes_percent))


def _prior_typed(visit: Visit, item: Assumption) -> dict[str, Any]:
    kind = visit.typed("kind")
    if kind not in _FIELDS:
        raise refusal("assumptions.incomplete")
    figures = {
        column: typed.figure(visit.typed(field), field, takes_percent=item.takes_percent)
        for column, field in _FIELDS[kind].items()
    }
    distribution = {"fixed": "", "range": visit.typed("shape"), "printed": visit.typed("printed")}[kind]
    needed = {"fixed": ["value"], "range": ["low", "high"], "printed": ["printed"]}[kind]
    if blank := [field for field in needed if not visit.typed(field)]:
        raise refusal("assumptions.incomplete", field=blank[0])
    cells = {column: text if text.endswith("%") else float(text) for column, text in figures.items() if text}
    return cells | {"distribution": distribution}


def reset(visit: Visit) -> Response:
    visit.refuse_if_stale()
    item = _asked_for(visit)
    originals = _originals(visit)
    if not (before := originals.pop(item.name, None)):
        return visit.go(visit.address("assumptions"))
    if item.is_option:
        edit = visit.site.reader.now(set_option, visit.folder, item.name, before["value"], before["source"])
    else:
        edit = visit.site.reader.now(set_prior, visit.folder, item.name, {}, before)
    return _store(visit, item, edit, originals, "reset")


def _store(visit: Visit, item: Assumption, edit: Edit, originals: dict[str, Any], done: str) -> Response:
    with visit.editing():
        visit.write(edit.name, edit.content, edit.replaces)
        visit.project.note(originals=originals)
    # The list is long, so it opens at the row, unless there is more to say at its head.
    row = "" if edit.replaces else f"#{quote(item.name)}"
    return visit.go(visit.address("assumptions", done=done, kept=edit.replaces) + row)
