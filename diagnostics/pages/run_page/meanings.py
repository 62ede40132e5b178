"""What each named thing in the results is, such as a programme, and what those results leave out."""

from collections.abc import Iterable, Iterator

import pandas as pd

from ....core.names import capital
from ...render.blocks import Block, Bullets, Cell, Table
from ...stored.meanings import meanings, result_notes
from .view import RunView

TITLE = "What each name stands for"


def meanings_in_words(view: RunView, labels: Iterable[str] | None = None) -> dict[str, str]:
    """Each name as pages show it, with what it is. With `labels`, only those of them that have a meaning."""
    known = meanings(view.run)
    chosen = known if labels is None else [label for label in labels if label in known]
    titles = [view.plain(label) for label in chosen]
    return {
        # Two names that read alike, such as `a_b` and `a b`, are kept as they are.
        title if titles.count(title) == 1 else label: capital(view.say(known[label]))
        for title, label in zip(titles, chosen, strict=True)
    }


def meanings_table(view: RunView) -> Iterator[Block]:
    """A row for each name that has a meaning."""
    if said := meanings_in_words(view):
        rows = [{"Name": Cell(name, meaning)} for name, meaning in said.items()]
        yield Table("meanings", TITLE, rows, pd.DataFrame({"name": said.keys(), "meaning": said.values()}), unfolded=8)


def limits(view: RunView) -> Iterator[Block]:
    """The model's notes on its results. Its warnings are among the run's."""
    if notes := [view.say(each) for each in result_notes(view.run) if each.severity == "note"]:
        yield Bullets("What these results assume and leave out", notes)
