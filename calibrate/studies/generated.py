"""Built-in studies that a model makes from its own tables, where a folder for each would be too many.

Such a model lists them in `studies/index.csv`, and its `studies` package has `files_of(name)`. Their priors are
the model's `priors.csv`. Only making one imports the model, so that listing them is quick.
"""

import csv
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

# Each folder lasts as long as the process.
_made: dict[str, TemporaryDirectory[str]] = {}


@dataclass(frozen=True)
class Generated:
    """A row of a model's index. `aliases` are other names for the study, and `listed` puts it in the short list."""

    name: str
    aliases: tuple[str, ...]
    title: str
    place: str
    listed: bool
    model: str

    def folder(self) -> Path:
        """A temporary folder that holds the study, under its name."""
        kept = _made.get(self.name)
        if kept is None or not Path(kept.name, self.name, "study.toml").is_file():
            fresh = TemporaryDirectory(prefix="prepcal-", ignore_cleanup_errors=True)
            for path, content in (
                import_module(f"...models.{self.model}.studies", __package__).files_of(self.name).items()
            ):
                file = Path(fresh.name, self.name, path)
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content)
            # Another thread may have made it meanwhile, and be reading its own.
            if _made.get(self.name) is kept:
                _made[self.name] = fresh
        return Path(_made[self.name].name, self.name)


def models_folder() -> Path:
    """Where the built-in models are, found without importing them."""
    spec = find_spec("...models", __package__)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


def generated_studies() -> dict[str, Generated]:
    """Such studies by name, but for any that is `never` listed, such as one for the manual."""
    return {study.name: study for study, listed in _indexed() if listed != "never"}


@cache
def _indexed() -> list[tuple[Generated, str]]:
    found = []
    for index in sorted(models_folder().glob("*/studies/index.csv")):
        for row in csv.DictReader(index.read_text(encoding="utf-8").splitlines()):
            study = Generated(
                name=row["name"],
                aliases=tuple(row["aliases"].split()),
                title=row["title"],
                place=row["place"],
                listed=row["listed"] == "always",
                model=index.parents[1].name,
            )
            found.append((study, row["listed"]))
    return found


def generated_study(name: str) -> Generated | None:
    """The study with this name or alias, whatever its capitals, accents, spaces and hyphens."""
    for study, _ in _indexed():
        if _letters(name) in map(_letters, (study.name, *study.aliases)):
            return study
    return None


def _letters(name: str) -> str:
    return re.sub(r"[\s_'\u2019\u0300-\u036f-]", "", unicodedata.normalize("NFKD", name)).casefold()
