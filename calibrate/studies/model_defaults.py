"""What a model's `defaults_folder` gives a study that was written for an earlier version of it.

`priors.csv` and `series/` serve where the study lacks a row or a file. `retired.csv` has the rows that the model once
shipped and no longer reads, and a `note` for each parameter whose meaning has moved. One note tells of them all.
"""

from collections.abc import Sequence
from pathlib import Path

from ...core.notices import Notice, note
from ...models import Model

_CODE = "parameters.defaults_serve"


def default_file(model: Model | type[Model], name: str) -> Path | None:
    """The model's own file of this name, if it has one."""
    file = model.defaults_folder and model.defaults_folder / name
    return file if file and file.is_file() else None


def note_defaults(notes: list[Notice], **names: Sequence[str]) -> None:
    """Add to the one note: `series` or `parameters` that took their defaults, `retired` rows, `moved` meanings."""
    if not any(names.values()):
        return
    figures: dict[str, list[str]] = {"series": [], "parameters": [], "retired": [], "moved": []}
    for earlier in [notice for notice in notes if notice.code == _CODE]:
        notes.remove(earlier)
        figures |= earlier.figures
    for kind, added in names.items():
        figures[kind] = list(dict.fromkeys([*figures[kind], *added]))
    notes.append(note("parameters.defaults_serve", **figures))
