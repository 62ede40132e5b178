"""`list` and `init`: the built-in studies, and a copy of one to edit."""

from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError
from ...core.notices import Notice, fault
from ..runtime.folders import Destination, replace_file
from ..runtime.progress import Progress, ProgressArgument, announce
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


def init(study: str | Path, folder: str | Path, *, progress: ProgressArgument = False) -> Path:
    """Copy a study or a template into a folder, or make one from a Spectrum file. No file that is there is replaced.

    Args:
        study: A name from `list_studies`, a study's folder, or a Spectrum file (.PJNZ). The study of a Spectrum file
            has a table, `sources.csv`, of which part came from where and what was assumed.
        folder: Where to put the copy.
        progress: True shows the notes on a Spectrum file in the terminal, and an `Observer` is told of them.

    Returns:
        That folder.

    Examples:
        >>> folder = calibrate.init("template-bernoulli", "my-study")
        >>> (folder / "targets.csv").is_file()
        True
    """
    path = Path(folder).expanduser()
    files, notices = _files_of(study)
    if clashes := [name for name in files if (path / name).exists()]:
        raise InputError(fault("folders.would_overwrite", path=path / clashes[0]))
    if path.is_dir():
        for name, content in files.items():
            replace_file(path / name, content)
    else:
        Destination(folder, force=False, marker="study.toml").write(files)
    with Progress(progress) as watch:
        for notice in notices:
            (announce if notice.severity == "warning" else watch.say)(notice)
    return path


def _files_of(study: str | Path) -> tuple[dict[str, bytes], list[Notice]]:
    """A study's files by their paths in its folder, and what was assumed in making them."""
    if Path(study).suffix.lower() in (".pjnz", ".zip") and not Path(study).expanduser().is_dir():
        from ..studies.from_spectrum import study_from_spectrum  # It imports the models, and `list` should not wait.

        return study_from_spectrum(study)
    source = find_study(study)
    return {file.relative_to(source).as_posix(): file.read_bytes() for file in _files_in(source)}, []


def _files_in(folder: Path) -> Iterator[Path]:
    """A study's files at any depth, but for runs, environments and other studies that lie in its folder."""
    for entry in sorted(folder.iterdir()):
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not entry.name.startswith((".", "__")) and not _is_apart(entry):
            yield from _files_in(entry)


def _is_apart(folder: Path) -> bool:
    return any((folder / marker).exists() for marker in ("run.json", "pyvenv.cfg", "study.toml"))
