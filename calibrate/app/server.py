"""The server: its routes, what it does with a refusal, and the loop that listens on loopback."""

import logging
import secrets
import socket
import threading
import webbrowser
from collections.abc import Awaitable, Callable, Generator
from contextlib import contextmanager, suppress
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from ...core.errors import InputError
from ...core.notices import fault
from ...diagnostics import render
from .answers.study import WITHOUT_FIGURES, warm_up
from .guard import Guard
from .jobs import resume_interrupted
from .projects import Shelf
from .screens import ROUTES
from .visit import NeedsAgreement, Screen, Site, Visit
from .wording import Refused, refusal, refusal_of, say
from .workers import NotYet, Worker

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8765
_SECONDS_BETWEEN_CHECKS = 2
_MOST_FIELDS = 5000
_STATIC = {
    "app.css": (Path(__file__).with_name("static") / "app.css", "text/css"),
    "app.js": (Path(__file__).with_name("static") / "app.js", "text/javascript"),
    "report.css": (Path(render.__file__).with_name("templates") / "style.css", "text/css"),
}


def serve(folder: str | Path, port: int | None = None, browser: bool = True, scheduler: str | None = None) -> None:
    """Serve the projects in a folder until interrupted. Jobs that are under way carry on afterwards."""
    token = secrets.token_urlsafe(24)
    with _listening(port) as listener, opened_site(folder, scheduler) as site:
        port = int(listener.getsockname()[1])
        address = f"http://{LOOPBACK}:{port}/?token={token}"
        config = uvicorn.Config(
            application(site, token, port),
            log_level="error",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        print(say("app.serving", address=address), flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        # After a pause, so that the first page has the processor to itself.
        warming = threading.Timer(1, site.reader.ahead, ["", warm_up])
        warming.daemon = True
        warming.start()
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listening(port: int | None) -> socket.socket:
    """A socket on the port that was asked for, or else on the usual one or any that is free."""
    for each in (USUAL_PORT, 0) if port is None else (port,):
        with suppress(OSError, OverflowError):
            return socket.create_server((LOOPBACK, each))
    raise InputError(fault("app.port_taken", port=port))


@contextmanager
def opened_site(folder: str | Path, scheduler: str | None = None) -> Generator[Site]:
    """The site of a folder, with its workers, and a thread that resumes interrupted jobs."""
    shelf = Shelf(Path(folder).expanduser().resolve())
    if (shelf.path / "study.toml").is_file():
        raise InputError(fault("app.folder_is_a_study", path=folder, parent=shelf.path.parent))
    try:
        shelf.own.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(fault("app.folder_unusable", path=folder, reason=error.strerror)) from None
    site = Site(shelf, Worker(shelf.own), Worker(shelf.own), scheduler)
    is_closed = threading.Event()

    def watch_jobs() -> None:
        while not is_closed.is_set():
            with suppress(OSError):
                resume_interrupted(shelf)
            is_closed.wait(_SECONDS_BETWEEN_CHECKS)

    threading.Thread(target=watch_jobs, daemon=True).start()
    try:
        yield site
    finally:
        is_closed.set()
        site.reader.close()
        site.planner.close()


def application(site: Site, token: str, port: int) -> ASGIApp:
    """Every route, behind the guard."""
    routes = [Route("/static/{name}", _static)]
    for method, path, screen, *again in ROUTES:
        routes.append(Route(path, _endpoint(site, screen, *again), methods=[method]))

    def not_found(request: Request, error: Exception) -> Response:
        status = error.status_code if isinstance(error, HTTPException) else 404
        return _trouble(Visit(site, request), refusal("errors.no_page", status=status))

    return Guard(Starlette(routes=routes, exception_handlers={HTTPException: not_found}), token, port)


def _static(request: Request) -> Response:
    if request.path_params["name"] not in _STATIC:
        raise HTTPException(404)
    file, kind = _STATIC[request.path_params["name"]]
    return FileResponse(file, media_type=kind, headers={"cache-control": "no-cache"})


def _endpoint(site: Site, screen: Screen, again: Screen | None = None) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        try:
            async with request.form(max_files=1, max_fields=_MOST_FIELDS) as form:
                return await run_in_threadpool(_answer, Visit(site, request, form), screen, again)
        except Refused as refused:
            return _trouble(Visit(site, request), refused)

    return endpoint


def _answer(visit: Visit, screen: Screen, again: Screen | None) -> Response:
    """The screen's answer. If it refuses a form, `again` shows that form with what was typed."""
    try:
        return screen(visit)
    except NotYet:
        return visit.show("wait.html", _tab(visit))
    except NeedsAgreement:
        return visit.go(visit.address("agree"))
    except Refused as error:
        refused = error
    except InputError as error:
        refused = refusal_of(error)
    except PermissionError as error:
        refused = refusal("errors.in_use", status=409, name=Path(error.filename2 or error.filename or "").name)
    except OSError as error:
        refused = refusal("errors.disk", status=500, reason=error.strerror or str(error))
    except Exception as error:
        logging.getLogger("prepcal").exception("%s failed", visit.request.url.path)
        refused = refusal("errors.unexpected", status=500, reason=str(error))
    if again and refused.status != 404:
        return _answer(Visit(visit.site, visit.request, visit.form, refused), again, None)
    return _trouble(visit, refused)


def _tab(visit: Visit) -> str:
    parts = visit.request.url.path.split("/")
    return parts[3] if len(parts) > 3 and parts[1] == "projects" else "none"


def _trouble(visit: Visit, refused: Refused) -> Response:
    """A page that says what stands in the way. A study's own faults are what its screens have to show, and no error."""
    if visit.request.method == "GET" and all(fault.code in WITHOUT_FIGURES for fault in refused.faults):
        return visit.go(visit.address("data"))
    earlier = visit.refused.faults if visit.refused else []
    is_of_study = visit.request.method == "GET" and refused.status == 422
    visit.refused = Refused(*dict.fromkeys([*earlier, *refused.faults]), status=200 if is_of_study else refused.status)
    has_project = any(each.key == visit.request.path_params.get("project") for each in visit.site.shelf.projects())
    return visit.show("trouble.html", _tab(visit) if has_project else "none", is_of_study=is_of_study)
