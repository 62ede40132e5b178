"""Share: a run's brief, report, workbook and figures, and the whole project as one zip."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from starlette.responses import FileResponse, Response, StreamingResponse

from .. import archives
from ..stored_runs import RunEntry, exports_of, run_named
from ..typed import slug
from ..visit import Visit, command
from ..wording import refusal
from .results import changed_inputs, export_step

# Each download, with the name of its words.
_EXPORTS = {"brief.docx": "word", "brief.html": "brief", "report.html": "report", "tables.xlsx": "workbook"}
_FIGURES = "figures.zip"
_PIECE = 1 << 20


def _shared_run(visit: Visit) -> RunEntry | None:
    """By default the newest, since a budget's brief says all that its fit's does. LHS is only a yardstick."""
    if key := visit.asked("run"):
        return run_named(visit.runs, key)
    return next((run for run in visit.runs if run.kind != "lhs"), next(iter(visit.runs), None))


def files(visit: Visit) -> Response:
    run = _shared_run(visit)
    downloads = {}
    if run and (exports := exports_of(visit.project, run)).is_dir():
        downloads = {name: words for name, words in _EXPORTS.items() if (exports / name).is_file()}
        downloads[_FIGURES] = "figures"
    commands = [command("report", visit.relative(run.path) if run else "RUN")]
    return visit.show("share.html", "share", commands, run=run, downloads=downloads, changed=changed_inputs(visit, run))


def prepare(visit: Visit) -> Response:
    run = run_named(visit.runs, visit.asked("run"))
    return visit.start("export", [export_step(visit, run)], visit.address("share", run=run.key))


def download(visit: Visit) -> Response:
    run = run_named(visit.runs, visit.part("run"))
    exports = exports_of(visit.project, run)
    name = visit.part("file")
    saved_as = f"{slug(f'{visit.project.key} {run.key}', 'run')}-{name}"
    if name == _FIGURES and exports.is_dir():
        return _zipped(((file, file.name) for file in exports.iterdir() if file.suffix in (".png", ".svg")), saved_as)
    if name in _EXPORTS and (exports / name).is_file():
        return FileResponse(exports / name, filename=saved_as)
    raise refusal("errors.no_page", status=404)


def whole_project(visit: Visit) -> Response:
    return _zipped(archives.project_files(visit.project), f"{slug(visit.project.key, 'project')}.zip")


def _zipped(files: Iterable[tuple[Path, str]], name: str) -> Response:
    packed = tempfile.TemporaryFile()  # noqa: SIM115 (it is closed once it is sent)
    archives.pack(files, packed)
    headers = {"content-disposition": f'attachment; filename="{name}"', "content-length": str(packed.tell())}
    return StreamingResponse(_pieces(packed), headers=headers, media_type="application/zip")


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(_PIECE), b"")
