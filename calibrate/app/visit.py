"""One request, as a screen sees it: its project, what was typed, and the ways to answer."""

import secrets
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, RedirectResponse, Response

from ...core.wording import CommandLine
from ..runtime.folders import replace_file
from . import jobs
from .answers.study import StudyFacts, study_facts
from .guard import POLICY_OF_REPORTS
from .pages import render
from .projects import Project, Shelf, unused
from .stored_runs import RunEntry, latest_fit, runs_of
from .wording import Refused, refusal
from .workers import Worker

type Screen = Callable[["Visit"], Response]

# A page that has no answer by then says so, and asks again.
_SECONDS_OF_PATIENCE = 0.3


@dataclass(frozen=True)
class Site:
    """What all visits share. A plan may take seconds, so it has a worker to itself."""

    shelf: Shelf
    reader: Worker
    planner: Worker
    scheduler: str | None = None


class NeedsAgreement(Exception):
    """The project's code would run, and the user has not agreed to that."""


def address_of(project: Project, *parts: str, **query: Any) -> str:
    """The address of one of a project's screens."""
    path = "/".join(quote(part, safe="") for part in (project.key, *parts))
    given = {name: value for name, value in query.items() if value}
    return f"/projects/{path}?{urlencode(given, doseq=True)}" if given else f"/projects/{path}"


@dataclass
class Visit:
    """A request. After a refusal, `refused` says why, and the screen shows the form again with what was typed."""

    site: Site
    request: Request
    form: FormData = field(default_factory=FormData)
    refused: Refused | None = None
    began: float = field(default_factory=time.monotonic)

    # What was asked.

    def part(self, name: str) -> str:
        """A part of the address."""
        return self.request.path_params[name]

    def asked(self, name: str) -> str:
        """A part of the query."""
        return self.request.query_params.get(name, "").strip()

    def typed(self, name: str, otherwise: Any = "") -> str:
        """A field of the form, or what the field shows until something is typed."""
        value = self.form.get(name)
        return value.strip() if isinstance(value, str) else str(otherwise)

    def file(self, name: str = "file") -> UploadFile:
        sent = self.form.get(name)
        if not isinstance(sent, UploadFile) or not sent.filename:
            raise refusal("errors.no_file", field=name)
        return sent

    # The project.

    @cached_property
    def project(self) -> Project:
        return self.site.shelf.project(self.part("project"))

    @cached_property
    def version(self) -> str:
        return self.project.version

    @cached_property
    def runs(self) -> list[RunEntry]:
        return runs_of(self.project)

    def later_fit(self, run: RunEntry) -> RunEntry | None:
        """The latest fit, if it was made after this run."""
        fit = latest_fit(self.runs)
        return fit if fit and fit.made > run.made else None

    @cached_property
    def job(self) -> jobs.Job | None:
        return jobs.job_of(self.project)

    @property
    def folder(self) -> Path:
        """The project's folder, for anything that loads its model."""
        self.need_agreement()
        return self.project.path

    def need_agreement(self) -> None:
        if self.project.awaits_agreement:
            raise NeedsAgreement

    @property
    def patience(self) -> float | None:
        """The seconds for which a page may yet wait for a worker. A form waits on, or what was typed would be lost."""
        return None if self.request.method == "POST" else max(self.began + _SECONDS_OF_PATIENCE - time.monotonic(), 0)

    def ask[Answer](self, version: str, question: Callable[..., Answer], *arguments: Any) -> Answer:
        """The reader's answer for this version of the files. Raises NotYet if it is slow."""
        return self.site.reader.within(self.patience, version, question, *arguments)

    def study(self) -> StudyFacts:
        """Raises Refused if it has faults."""
        return self.ask(self.version, study_facts, self.folder)

    def relative(self, path: Path) -> str:
        """A path from the app's folder, where jobs run and where the commands that are shown would."""
        return path.relative_to(self.site.shelf.path).as_posix()

    # Changes.

    def refuse_if_stale(self, version: str | None = None) -> None:
        if self.typed("version") != (self.project.version if version is None else version):
            raise refusal("errors.stale", status=409)

    @contextmanager
    def editing(self) -> Generator[None]:
        """Write within the block, if the inputs are still those that the form was made from."""
        with self.site.shelf.locked():
            self.refuse_if_stale()
            yield
        self.site.reader.ahead(self.project.version, study_facts, self.folder)

    def write(self, name: str, content: bytes, replaces: str | None = None) -> None:
        """Replace one of the study's files. One that it `replaces` in another form is kept in `earlier/`."""
        if not replaces:
            replace_file(self.project.path / name, content)
            return
        old = self.project.path / replaces
        replace_file(unused(self.project.path / "earlier", old.stem, old.suffix), old.read_bytes())
        replace_file(old, content)  # A table is known by its content, so the study is whole at every moment.
        old.replace(self.project.path / name)

    def start(self, kind: str, steps: Sequence[jobs.Step], then: str) -> Response:
        """Start a job, and go to its progress. `then` is the address of what it makes."""
        if any(step.verb not in ("report", "compare") for step in steps):
            self.need_agreement()
        with self.site.shelf.locked():
            jobs.start(self.site.shelf, self.project, kind, steps, then, self.typed("ticket"))
        return self.go(self.address("job"))

    # Answers.

    def address(self, *parts: str, **query: Any) -> str:
        return address_of(self.project, *parts, **query)

    def go(self, address: str) -> Response:
        return RedirectResponse(address, 303)

    def show(self, template: str, screen: str, commands: Sequence[str] = (), **context: Any) -> Response:
        """A page. `screen` is its place among the tabs, and `commands` do the same in a terminal."""
        in_project = "project" in self.request.path_params and screen != "none"
        page = render(
            template,
            visit=self,
            project=self.project if in_project else None,
            screen=screen,
            commands=commands,
            faults=self.refused.faults if self.refused else [],
            ticket=secrets.token_hex(8),
            **context,
        )
        return HTMLResponse(page, self.refused.status if self.refused else 200)

    def show_stored(self, page: Path) -> Response:
        """A report, under a policy that allows it no script, form or request."""
        return FileResponse(page, media_type="text/html", headers={"content-security-policy": POLICY_OF_REPORTS})


def command(verb: str, *arguments: Any, **options: Any) -> str:
    """A command line, in which each field of a selection is a flag of its own."""
    selection: Mapping[str, Any] = options.pop("select", {})
    return CommandLine().command(verb, *arguments, **{**selection, **options})


def command_of(step: jobs.Step) -> str:
    subjects = [step.subject] if isinstance(step.subject, str) else step.subject
    return command(step.verb, *subjects, **step.options, **{} if step.verb == "report" else {"out": step.out})
