"""The errors that carry notices, and the means to gather every fault before raising one."""

import os
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from .notices import Location, Notice, Notices, as_notice, note

# More rows than this with one kind of fault are shown by the first alone.
_MOST_ALIKE = 3
_MOST_CHOICES = 12


class NoticeError(ValueError):
    """An error that carries its faults as data, in `notices`. It may also be raised with plain sentences."""

    def __init__(self, *faults: Notice | str) -> None:
        super().__init__(*faults)
        self.notices = [as_notice(each) for each in faults]

    @property
    def args(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The sentences, as any Python error has them."""
        return tuple(str(notice) for notice in _summarise(self.notices))

    @args.setter
    def args(self, faults: Iterable[Notice | str]) -> None:  # pyright: ignore[reportIncompatibleVariableOverride]
        self.notices = [as_notice(each) for each in faults]

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask would otherwise rebuild the error from its sentences.
        return type(self), tuple(self.notices), vars(self)

    def __str__(self) -> str:
        return "\n".join(self.args)


class InputError(NoticeError):
    """Bad input, with every fault that was found in it.

    Attributes:
        notices: A `Notice` for each fault, with its code, file, row and column.
        faults: The same as sentences: where, what came, what was expected and how to mend it. A fault that many rows
            share has one sentence.
    """

    @property
    def faults(self) -> list[str]:
        """A sentence for each fault."""
        return list(self.args)


class Faults:
    """Gathers faults, so that one run of a command names them all."""

    def __init__(self) -> None:
        self.found: list[Notice] = []
        self._seen: set[str] = set()

    def add(self, *faults: Notice | str) -> None:
        for notice in map(as_notice, faults):
            if (key := repr(notice)) not in self._seen:
                self._seen.add(key)
                self.found.append(notice)

    @contextmanager
    def caught(
        self,
        location: Location | str | os.PathLike[str] | None = None,
        *,
        column: str | None = None,
        subject: str | Notice | None = None,
    ) -> Generator[None]:
        """Record the block's InputError, at this place if its faults have none, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add(*(each.at(location or None, column=column, subject=subject) for each in error.notices))

    def all_of(self, *steps: Callable[[], Any]) -> list[Any]:
        """Every step's answer, or else one InputError with the faults of them all."""
        answers = []
        for step in steps:
            with self.caught():
                answers.append(step())
        self.raise_any()
        return answers

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def _summarise(faults: list[Notice]) -> Generator[Notice]:
    """The faults for a reader: one that rows share comes once, and many of one kind are shown by the first."""
    kinds: dict[object, list[Notice]] = {}
    for position, each in enumerate(faults):
        # A fault with its own "Did you mean" has its own mend.
        mend = repr(each.figures.get("suggestion"))
        kind = (each.code, each.file, each.sheet, each.column, mend) if each.rows else position
        kinds.setdefault(kind, []).append(each)
    for alike in kinds.values():
        distinct = list(Notices(alike))
        rows = sorted({row for each in alike for row in each.rows})
        if len(distinct) > 1 and len(rows) > _MOST_ALIKE:
            others = [row for row in rows if row not in alike[0].rows]
            yield replace(note("general.same_kind_of_fault", first=alike[0], rows=others), severity="fault")
        else:
            yield from distinct


def nearest(given: str, known: Iterable[str], *, cutoff: float = 0.6, most: int = 1) -> list[str]:
    """The known names that `given` may be a misspelling of, best first. Case is ignored."""
    by_key: dict[str, str] = {}
    for name in known:
        by_key.setdefault(name.casefold(), name)
    return [by_key[key] for key in get_close_matches(given.casefold(), by_key, n=most, cutoff=cutoff)]


def did_you_mean(given: str, known: Iterable[str], *, or_list: bool = True) -> Notice | None:
    """The known name nearest to `given`, for a fault's `suggestion`. Failing that, the choices, if `or_list`."""
    names = list(known)
    if found := nearest(given, names):
        return note("general.did_you_mean", name=found[0])
    if not or_list:
        return None
    if not names:
        return note("general.no_choices")
    return note("general.choices", names=names[:_MOST_CHOICES], more=max(len(names) - _MOST_CHOICES, 0))
