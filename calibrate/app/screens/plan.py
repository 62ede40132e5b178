"""Plan: programmes, prices and cuts, whose effect shows at once; and a budget, which becomes an allocation."""

import hashlib
import re
import shutil
from datetime import date
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from starlette.responses import Response

from ...runtime.folders import replace_file
from .. import jobs, typed
from ..answers.plans import DRAWS, offers_of, plan_effect, plan_facts
from ..answers.study import StudyFacts, TableForm
from ..plan_draft import TABLES, PlanDraft, Row
from ..stored_runs import RunEntry, latest_fit, next_run, report_of
from ..visit import Visit, command
from ..wording import Refused, refusal
from ..workers import NotYet
from .assumptions import value_typed
from .results import changed_inputs

# The editor offers these only where a row uses them, or the model lacks the column that replaced them.
_OLDER_COLUMNS = {"start": "years", "end": "years"}
_WHOLE_NUMBERS = ("people",)


def _of_the_fit(visit: Visit, fit: RunEntry) -> StudyFacts:
    """The study as it was fitted, which is what a plan changes."""
    visit.need_agreement()
    return visit.ask(fit.digest, plan_facts, fit.path / "inputs")


def _typed_rows(visit: Visit, table: str) -> list[Row]:
    """A table's rows as they stand in the form, but for those that are blank or marked for removal."""
    rows = []
    for at in takewhile(lambda at: f"{table}.{at}" in visit.form, count()):
        prefix = f"{table}.{at}."
        cells = {name.removeprefix(prefix): visit.typed(name) for name in visit.form if name.startswith(prefix)}
        if any(cells.values()) and not visit.typed(f"remove.{table}.{at}"):
            rows.append({column: text for column, text in cells.items() if text})
    return rows


def _columns(form: TableForm, rows: list[Row]) -> list[str]:
    used = dict.fromkeys(column for row in rows for column in row)
    offered = (each for each in form.columns if each in used or _OLDER_COLUMNS.get(each) not in form.columns)
    return list(dict.fromkeys([*offered, *used]))


def plan(visit: Visit) -> Response:
    fit = latest_fit(visit.runs)
    if fit is None:
        return visit.show("no_run.html", "plan", [command("fit", visit.project.key, out="RUN")])
    visit.need_agreement()
    draft = PlanDraft(visit.project, fit.path / "inputs")
    question = (draft.version, plan_effect, fit.path, fit.digest, draft.changes)
    visit.site.planner.ahead(*question)
    facts = _of_the_fit(visit, fit)
    effect, objections = None, []
    try:
        effect = visit.site.planner.within(visit.patience or 0, *question)
    except NotYet:
        pass
    except Refused as refused:
        objections = refused.faults
    tables = {}
    for name in (name for name in TABLES if name in facts.tables):
        rows = _typed_rows(visit, name) if visit.refused else draft.rows(name)
        tables[name] = {"form": facts.tables[name], "rows": rows, "columns": _columns(facts.tables[name], rows)}
    shown = {name: each if name == "set" else visit.relative(each) for name, each in draft.changes.items()}
    return visit.show(
        "plan.html",
        "plan",
        [command("scenario", visit.relative(fit.path), **shown, out="NEW_RUN")],
        fit=fit,
        facts=facts,
        draft=draft,
        tables=tables,
        effect=effect,
        objections=objections,
        draws=DRAWS,
        changed=changed_inputs(visit, fit),
    )


def change(visit: Visit) -> Response:
    """Store the plan as it was typed, and show its effect or keep it as a run."""
    fit = latest_fit(visit.runs)
    if fit is None:
        raise refusal("errors.no_run", status=404)
    facts = _of_the_fit(visit, fit)
    draft = PlanDraft(visit.project, fit.path / "inputs")
    with visit.site.shelf.locked():
        visit.refuse_if_stale(draft.version)
        if visit.typed("do") == "discard":
            draft.discard()
        else:
            tables = {name: _table(visit, name, facts.tables[name]) for name in TABLES if name in facts.tables}
            draft.store(tables, _typed_values(visit, facts))
    if visit.typed("do") != "keep":
        return visit.go(visit.address("plan") + "#effect")
    out = next_run(visit.project, "scenario")
    step = jobs.Step("scenario", visit.relative(fit.path), visit.relative(out), _frozen(visit, draft))
    return visit.start("scenario", [step], visit.address("results", out.name))


def _table(visit: Visit, name: str, form: TableForm) -> tuple[list[str], list[Row]]:
    rows = _typed_rows(visit, name)
    for at, row in enumerate(rows):
        for column in row.keys() & form.numbers:
            field = f"{name}.{at}.{column}"
            if column in _WHOLE_NUMBERS:
                row[column] = f"{typed.amount(row[column], field):.15g}"
            else:
                row[column] = typed.figure(row[column], field, takes_percent=column not in form.prices)
    return _columns(form, rows), rows


def _typed_values(visit: Visit, facts: StudyFacts) -> dict[str, str]:
    values = {item.name: value_typed(visit, item, f"set.{item.name}") for item in facts.assumptions}
    return {name: value for name, value in values.items() if value}


def _frozen(visit: Visit, draft: PlanDraft) -> dict[str, Any]:
    """The plan's changes with copies of its tables, since it may be edited again while its job waits."""
    changes = draft.changes
    if not changes:
        raise refusal("plan.nothing_changed")
    kept = draft.folder / "kept" / draft.version
    for table in changes.keys() & TABLES:
        kept.mkdir(parents=True, exist_ok=True)
        changes[table] = visit.relative(shutil.copyfile(changes[table], kept / f"{table}.csv"))
    return changes


def budget(visit: Visit) -> Response:
    fit = latest_fit(visit.runs)
    if fit is None:
        return visit.show("no_run.html", "plan", [command("fit", visit.project.key, out="RUN")])
    facts = _of_the_fit(visit, fit)
    draft = PlanDraft(visit.project, fit.path / "inputs")
    values = draft.values
    latest = next((run for run in visit.runs if run.kind == "allocation" and report_of(visit.project, run)), None)
    first = date.today().year + 1
    last = visit.project.notes.get("budget")
    return visit.show(
        "budget.html",
        "plan",
        [command("allocate", visit.relative(fit.path), budget="AMOUNT", years=f"{first}-{first + 2}", out="NEW_RUN")],
        fit=fit,
        facts=facts,
        last={"first": first, "last": first + 2, "goal": "dalys"} | (last if isinstance(last, dict) else {}),
        prices=[(each.title, values[each.name]) for each in facts.assumptions if each.name in values],
        has_other_cuts="services" in draft.changes,
        latest=latest,
        changed=changed_inputs(visit, fit),
    )


def allocate(visit: Visit) -> Response:
    fit = latest_fit(visit.runs)
    if fit is None:
        raise refusal("errors.no_run", status=404)
    for field in ("first", "last"):
        if not re.fullmatch(r"\d{4}", visit.typed(field)):
            raise refusal("plan.not_a_year", field=field)
    if visit.typed("last") < visit.typed("first"):
        raise refusal("plan.years_reversed", field="last")
    if not visit.typed("budget"):
        raise refusal("plan.budget_needed", field="budget")
    options: dict[str, Any] = {
        "budget": round(typed.amount(visit.typed("budget"), "budget")),
        "years": f"{visit.typed('first')}-{visit.typed('last')}",
        "goal": visit.typed("goal", "dalys"),
    }
    if doses := visit.typed("doses"):
        options["doses"] = round(typed.amount(doses, "doses"))
    draft = PlanDraft(visit.project, fit.path / "inputs")
    if values := draft.values:
        options["set"] = values
    if offers := _offers(visit, fit, draft):
        options["offers"] = visit.relative(offers)
    with visit.site.shelf.locked():
        asked = {name: visit.typed(name) for name in ("budget", "first", "last", "doses", "reach", "goal")}
        visit.project.note(budget=asked | {"products": visit.form.getlist("products")})
    out = next_run(visit.project, "allocation")
    step = jobs.Step("allocate", visit.relative(fit.path), visit.relative(out), options)
    return visit.start("allocation", [step], visit.address("plan", "budget") + "#allocation")


def _offers(visit: Visit, fit: RunEntry, draft: PlanDraft) -> Path | None:
    """A table of what may be bought, if the form narrows the model's usual offers."""
    on_offer = _of_the_fit(visit, fit).products
    products = [name for name in on_offer if name in visit.form.getlist("products")]
    if not products:
        raise refusal("plan.product_needed")
    reach = typed.share(visit.typed("reach"), "reach") if visit.typed("reach") else None
    if len(products) == len(on_offer) and reach is None:
        return None
    table = visit.site.reader.now(offers_of, fit.path / "inputs", products, reach)
    # Named by its content, so that a job that waits never finds its table changed.
    file = draft.folder / "kept" / f"offers-{hashlib.sha256(table).hexdigest()[:8]}.csv"
    replace_file(file, table)
    return file
