"""`manual`: the manual's pages, which are installed with the code so that no checkout is needed."""

from pathlib import Path

from ...core.errors import InputError
from ..runtime.folders import replace_file

_MANUAL = Path(__file__).resolve().parents[2] / "docs"


def manual(page: str = "index", *, out: str | Path | None = None) -> Path:
    """The file of a page, such as `glossary`. With `out`, in a copy of the manual and its example files there."""
    pages = {file.stem: file.relative_to(_MANUAL) for file in sorted(_MANUAL.rglob("*.md"))}
    if not (found := pages.get(Path(page).stem.lower())):
        raise InputError(f"the manual has no page '{page}'. Its pages are {', '.join(sorted(pages))}.")
    if out is None:
        return _MANUAL / found
    folder = Path(out).expanduser()
    if folder.is_file():
        raise InputError(f"{folder} is a file, and is left alone. Name a folder.")
    sources = (file for file in _MANUAL.rglob("*") if file.is_file() and file.suffix != ".pyc")
    files = {folder / file.relative_to(_MANUAL): file.read_bytes() for file in sources}
    missing = {file: content for file, content in files.items() if not file.is_file() or file.read_bytes() != content}
    if edited := [file for file in missing if file.exists()]:
        raise InputError(f"{edited[0]} differs from the manual's, and is left alone. Name a new folder.")
    for file, content in missing.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        replace_file(file, content)
    return folder / found
