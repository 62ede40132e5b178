"""Data: drop a file or type a figure, check how it is read, and confirm its rows."""

import io
import re
from urllib.parse import urlencode

from starlette.responses import Response

from ...runtime.folders import replace_file
from ...surveillance.column_roles import FIGURE_ROLES, LABEL_ROLES
from .. import jobs, typed, uploads
from ..answers.edits import add_rows
from ..answers.reading import FIELDS, NEVER_REMEMBERED, NUMBERS, Choices, check_typed, read_file, selection_of
from ..answers.study import WITHOUT_FIGURES, StudyFacts, study_facts
from ..projects import read_json, unused, write_json
from ..stored_runs import latest_fit, next_run
from ..visit import Visit, command
from ..wording import Refused, refusal, say
from .results import changed_inputs

_ROLES = (*FIGURE_ROLES, *LABEL_ROLES, "ignore")
_UNITS = ("percent", "proportion", "per 100", "per 1000", "per 100000", "number")
_TYPED_UNITS = ("percent", "proportion", "per 100 person-years", "per 1000 person-years", "number")
_NEEDED = {"measure": "data.measure_needed", "group": "data.group_needed", "unit": "data.unit_needed"}
_TYPED_FIGURES = ("estimate", "low", "high")


def _so_far(visit: Visit) -> StudyFacts | None:
    """The study, or None while it waits for its first figures."""
    try:
        return visit.study()
    except Refused as refused:
        if all(fault.code in WITHOUT_FIGURES for fault in refused.faults):
            return None
        raise


def start(visit: Visit) -> Response:
    facts = _so_far(visit)
    return visit.show(
        "data.html",
        "data",
        [command("data", "FILE"), command("check", visit.project.key, data="FILE")],
        facts=facts,
        units=_TYPED_UNITS,
        waiting=uploads.waiting(visit.project),
    )


def drop(visit: Visit) -> Response:
    sent = visit.file()
    upload = uploads.receive(visit.project, sent.file, sent.filename or "")
    return visit.go(visit.address("data", upload.key, then=visit.asked("then")))


def type_figure(visit: Visit) -> Response:
    for field, words in _NEEDED.items():
        if not visit.typed(field):
            raise refusal(words, field=field)
    cells = {name: visit.typed(name) for name in _NEEDED}
    cells["year"] = re.sub(r"(?<=\d{4}),(?=\d)", ".", visit.typed("year"))
    cells |= {name: typed.figure(visit.typed(name), name) for name in _TYPED_FIGURES}
    if tested := visit.typed("tested"):
        cells["tested"] = f"{typed.amount(tested, 'tested'):.15g}"
    cells["source"] = visit.typed("source")
    content = visit.site.reader.now(check_typed, visit.folder, cells)
    upload = uploads.receive(visit.project, io.BytesIO(content), say("data.typed_name"), is_typed=True)
    return visit.go(visit.address("data", upload.key, then=visit.asked("then")))


def _choices(visit: Visit) -> Choices | None:
    """What the menus hold, or None before they have been touched."""
    if not visit.asked("chosen"):
        return None
    names = (name for name in visit.request.query_params)
    known = (name for name in names if name in (*FIELDS, *NUMBERS) or name.startswith(("role.", "codes.", "as.")))
    return {name: visit.asked(name) for name in known if visit.asked(name) or name.startswith("as.")}


def _remembered(visit: Visit) -> dict[str, Choices]:
    """The choices for each layout. A place is remembered only in the project that chose it."""
    layouts = read_json(visit.site.shelf.own / "layouts.json")
    return {
        layout: kept["choices"] | {"place": kept["places"].get(visit.project.key, "")}
        for layout, kept in layouts.items()
    }


def _remember(visit: Visit, layout: str, choices: Choices) -> None:
    file = visit.site.shelf.own / "layouts.json"
    layouts = read_json(file)
    places = layouts.get(layout, {}).get("places", {}) | {visit.project.key: choices.get("place", "")}
    lasting = {name: value for name, value in choices.items() if name not in (*NEVER_REMEMBERED, "place")}
    write_json(file, layouts | {layout: {"choices": lasting, "places": places}})


def reading(visit: Visit) -> Response:
    upload = uploads.upload_named(visit.project, visit.part("upload"))
    question = (read_file, visit.folder, upload.file, {} if upload.is_typed else _choices(visit), _remembered(visit))
    visit.site.reader.ahead(visit.version, study_facts, visit.folder)
    read = visit.ask(visit.version, *question)
    facts = _so_far(visit)
    fit = latest_fit(visit.runs)

    def address(choices: Choices) -> str:
        query = {"chosen": "yes", "then": visit.asked("then"), **choices}
        return f"{visit.address('data', upload.key)}?{urlencode(query)}"

    return visit.show(
        "reading.html",
        "data",
        [command("check", visit.project.key, data=upload.name, select=read.selection)],
        upload=upload,
        read=read,
        facts=facts,
        roles=_ROLES,
        units=_UNITS,
        confirm=address(read.choices),
        suggested=address(read.choices | read.suggested) if read.suggested else "",
        fit=fit,
        changed=changed_inputs(visit, fit),
    )


def confirm(visit: Visit) -> Response:
    upload = uploads.upload_named(visit.project, visit.part("upload"))
    choices = _choices(visit) or {}
    selection = selection_of(choices)
    fit = latest_fit(visit.runs) if visit.typed("then") == "update" else None
    visit.refuse_if_stale()
    if fit:
        jobs.refuse_if_busy(visit.project)
    edit = visit.site.reader.now(add_rows, visit.folder, upload.file, selection)
    with visit.editing():
        kept = unused(visit.project.path / "data", upload.file.stem, upload.file.suffix)
        visit.write(edit.name, edit.content, edit.replaces)
        replace_file(kept, upload.file.read_bytes())
        if not upload.is_typed:
            _remember(visit, visit.typed("layout"), choices)
        uploads.discard(upload)
    if not fit:
        return visit.go(visit.address("review", done="added", kept=edit.replaces))
    out = next_run(visit.project, "update")
    options = {"data": visit.relative(kept), "select": selection}
    step = jobs.Step("update", visit.relative(fit.path), visit.relative(out), options)
    return visit.start("update", [step], visit.address("results", out.name))


def discard(visit: Visit) -> Response:
    uploads.discard(uploads.upload_named(visit.project, visit.part("upload")))
    return visit.go(visit.address("data"))
