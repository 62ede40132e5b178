"""Projects: the list of them, a new one, renaming, copying and deleting, and agreeing to run an imported one's code."""

from functools import cache
from pathlib import Path

from starlette.responses import Response

from .... import calibrate
from ...studies.generated import generated_studies
from ...studies.settings import builtin_studies
from .. import archives, jobs, uploads
from ..answers.study import Menu, new_study
from ..pace import pace_of
from ..projects import AWAITS_AGREEMENT, Project
from ..stored_runs import exports_of, latest_fit, runs_of
from ..visit import Visit, address_of, command
from ..wording import refusal, say

_MOST_DELETED = 10
_MOST_FILES_SHOWN = 20
_MOST_LETTERS_SHOWN = 50_000


def all_projects(visit: Visit) -> Response:
    rows = []
    for project in visit.site.shelf.projects():
        runs = runs_of(project)
        job = jobs.job_of(project)
        row = {"project": project, "address": address_of(project), "run": latest_fit(runs) or next(iter(runs), None)}
        rows.append(row | {"job": job, "pace": pace_of(job) if job and job.is_active else None})
    if not rows and not visit.site.shelf.deleted():
        return new(visit)
    deleted = visit.site.shelf.deleted()[:_MOST_DELETED]
    return visit.show("projects.html", "none", [command("app", visit.site.shelf.path)], rows=rows, deleted=deleted)


@cache
def _starting_points() -> dict[str, Menu]:
    titles = calibrate.list_studies(all=True)
    countries = {name: study.place for name, study in generated_studies().items()}
    published = {name: titles[name] for name in builtin_studies() if name not in countries}
    return {
        "country": dict(sorted(countries.items(), key=lambda item: item[1])),
        "published": published,
        "template": {name: title for name, title in titles.items() if name not in countries | published},
    }


def new(visit: Visit) -> Response:
    commands = [command("list", all=True), command("init", "STUDY", "FOLDER")]
    is_first = not visit.site.shelf.projects()
    return visit.show("new.html", "none", commands, starts=_starting_points(), is_first=is_first)


def create(visit: Visit) -> Response:
    shelf = visit.site.shelf
    start = visit.typed("start")
    with shelf.draft() as draft:
        if start == "zip":
            archives.unpack(visit.file("zip").file, draft)
            name = str(Project(draft).notes.get("name") or _stem(visit.file("zip").filename))
        elif start == "spectrum":
            sent = visit.file("spectrum")
            file = uploads.save(sent.file, f"{_stem(sent.filename)}.pjnz", draft.parent)
            notes = visit.site.reader.now(new_study, str(file), draft)
            Project(draft).note(of_source=[[each.severity, each.text] for each in notes])
            name = _stem(sent.filename)
        elif name := _starting_points().get(start, {}).get(visit.typed(start), ""):
            visit.site.reader.now(new_study, visit.typed(start), draft)
        else:
            raise refusal("projects.choose_one", field=start)
        project = shelf.adopt(draft, name)
    if fit := latest_fit(runs_of(project)):
        step = jobs.Step("report", visit.relative(fit.path), visit.relative(exports_of(project, fit)))
        with shelf.locked():
            jobs.start(shelf, project, "report", [step], address_of(project, "results"))
    return visit.go(address_of(project))


def _stem(name: str | None) -> str:
    return Path(uploads.bare_name(name or "")).stem.strip() or say("projects.unnamed")


def open_project(visit: Visit) -> Response:
    """Go to whatever is next for it."""
    if visit.project.awaits_agreement:
        return visit.go(visit.address("agree"))
    if visit.job and visit.job.is_active:
        return visit.go(visit.address("job"))
    return visit.go(visit.address("results" if visit.runs else "review"))


def manage(visit: Visit) -> Response:
    return visit.show("manage.html", "manage", [command("init", visit.project.key, "COPY")])


def rename(visit: Visit) -> Response:
    with visit.site.shelf.locked():
        jobs.refuse_if_busy(visit.project)
        visit.site.shelf.rename(visit.project, visit.typed("name"))
    return visit.go("/")


def copy(visit: Visit) -> Response:
    visit.site.shelf.copy(visit.project, say("projects.copy_of", name=visit.project.name))
    return visit.go("/")


def delete(visit: Visit) -> Response:
    with visit.site.shelf.locked():
        if visit.job:
            jobs.cancel(visit.job)
        visit.site.shelf.delete(visit.project)
    return visit.go("/?deleted=yes")


def restore(visit: Visit) -> Response:
    visit.site.shelf.restore(visit.typed("deleted"))
    return visit.go("/")


def code_to_agree_to(visit: Visit) -> Response:
    folder = visit.project.path
    if not visit.project.awaits_agreement:
        return visit.go(visit.address())
    # Each run keeps a copy of the code, which is shown only where it differs.
    by_content: dict[bytes, str] = {}
    for file in sorted(archives.code_files(folder), key=lambda file: len(file.parts)):
        with file.open("rb") as opened:
            by_content.setdefault(opened.read(_MOST_LETTERS_SHOWN + 1), file.relative_to(folder).as_posix())
    files = [
        {"name": name, "text": content.decode(errors="replace"), "is_cut": len(content) > _MOST_LETTERS_SHOWN}
        for content, name in by_content.items()
    ]
    return visit.show(
        "agree.html",
        "agree",
        [command("check", visit.project.key)],
        files=files[:_MOST_FILES_SHOWN],
        more=len(files[_MOST_FILES_SHOWN:]),
        models=archives.foreign_models(folder),
    )


def agree(visit: Visit) -> Response:
    (visit.project.own / AWAITS_AGREEMENT).unlink(missing_ok=True)
    return visit.go(visit.address())
