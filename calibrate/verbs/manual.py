"""`manual`: the manual's pages, which are installed with the code so that no checkout is needed."""

from pathlib import Path

from ...core.errors import InputError
from ...core.notices import fault
from ..runtime.folders import replace_file

_MANUAL = Path(__file__).resolve().parents[2] / "docs"


def manual(page: str = "index", *, out: str | Path | None = None) -> Path:
    """Find a page of the manual, or copy the whole manual with its example files.

    Args:
        page: A page's name, such as `glossary`. By default, the contents.
        out: A folder to copy the manual into. No file that was edited there is replaced.

    Returns:
        The page's Markdown file: in the copy, if one was made.

    Examples:
        >>> calibrate.manual("glossary").name
        'glossary.md'
    """
    pages = {file.stem: file.relative_to(_MANUAL) for file in sorted(_MANUAL.rglob("*.md"))}
    if not (found := pages.get(Path(page).stem.lower())):
        raise InputError(fault("folders.no_such_page", page=page, pages=sorted(pages)))
    if out is None:
        return _MANUAL / found
    folder = Path(out).expanduser()
    if folder.is_file():
        raise InputError(fault("folders.manual_into_file", path=folder))
    sources = (file for file in _MANUAL.rglob("*") if file.is_file() and file.suffix != ".pyc")
    files = {folder / file.relative_to(_MANUAL): file.read_bytes() for file in sources}
    missing = {file: content for file, content in files.items() if not file.is_file() or file.read_bytes() != content}
    if edited := [file for file in missing if file.exists()]:
        raise InputError(fault("folders.manual_edited", path=edited[0]))
    for file, content in missing.items():
        replace_file(file, content)
    return folder / found
