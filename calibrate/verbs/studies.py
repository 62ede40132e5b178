"""`list` and `init`: the built-in studies, and a copy of one to edit."""

from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError
from ...core.notices import fault
from ..runtime.folders import Destination, replace_file
from ..studies.generated import generated_studies
from ..studies.settings import find_study, read_settings, shipped_studies


def list_studies(*, all: bool = False) -> dict[str, str]:
    """List the built-in studies, and the templates for a model of your own.

    Args:
        all: Also list every country's study. Without it, a few stand for them all.

    Returns:
        The title of each, by its name.

    Examples:
        >>> "template-bernoulli" in calibrate.list_studies()
        True
        >>> calibrate.list_studies(all=True)["national-kenya"]
        'HIV and PrEP in Kenya'
    """
    titles = {name: read_settings(folder).title for name, folder in shipped_studies().items()}
    titles |= {name: study.title for name, study in generated_studies().items() if all or study.listed}
    return dict(sorted(titles.items()))


def init(study: str | Path, folder: str | Path) -> Path:
    """Copy a study or a template into a folder, to edit. No file that is there already is replaced.

    Args:
        study: A name from `list_studies`, or a study's folder.
        folder: Where to put the copy.

    Returns:
        That folder.

    Examples:
        >>> folder = calibrate.init("template-bernoulli", "my-study")
        >>> (folder / "targets.csv").is_file()
        True
    """
    source = find_study(study)
    path = Path(folder).expanduser()
    files = {file.relative_to(source).as_posix(): file.read_bytes() for file in _files_in(source)}
    if clashes := [name for name in files if (path / name).exists()]:
        raise InputError(fault("folders.would_overwrite", path=path / clashes[0]))
    if path.is_dir():
        for name, content in files.items():
            replace_file(path / name, content)
    else:
        Destination(folder, force=False, marker="study.toml").write(files)
    return path


def _files_in(folder: Path) -> Iterator[Path]:
    """A study's files at any depth, but for runs, environments and other studies that lie in its folder."""
    for entry in sorted(folder.iterdir()):
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not entry.name.startswith((".", "__")) and not _is_apart(entry):
            yield from _files_in(entry)


def _is_apart(folder: Path) -> bool:
    return any((folder / marker).exists() for marker in ("run.json", "pyvenv.cfg", "study.toml"))
