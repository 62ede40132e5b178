"""What the user asks of a file. The command line has a flag for each field."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault
from ..tables.headers import fold, squash

SERIES_RULES = ("thin", "weight", "all")
TIMINGS = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True)
class Selection:
    """Which of a surveillance file's figures to read, and how.

    Place, group, measure, years and source select rows where the file has them, and supply them where it has not.

    Attributes:
        place: A place's name or ISO code, or several with commas. `All=Nyanza` renames one.
        group: A group, or several with commas. `women_15_64=women` maps the file's group to the model's.
        measure: A measure, or several with commas; or the name to give to the figures that `indicator` picks.
        unit: For a file that states none: `proportion`, `percent`, `per 100`, `per 1000` and the like.
        years: A year or a span (`2010-2020`), or several with commas.
        sheet: The workbook's sheet, by name or number.
        indicator: The indicator or column to read, by its code, its name or part of its name.
        source: The survey or series, by its name or part of it.
        where: `COLUMN=VALUE`, or several with semicolons: keeps only those rows.
        sample_size: The effective sample size (for incidence, person-years) of estimates that have no uncertainty.
        relative_error: Or their 95% margin as a share of the estimate: 0.2 gives about 20% either way.
        series: For a yearly modelled series: `thin` fits one year in `every` and gives the others weight 0,
            `weight` spreads that total weight over all years, and `all` fits each year in full.
        every: How many years of a modelled series count as one survey.
        column: Each `HEADER=ROLE` settles how a column is read. A column's number may stand for its header.
        timing: Where in its year a figure with a bare year lies: `start`, `middle` or `end`.
    """

    place: str | None = None
    group: str | None = None
    measure: str | None = None
    unit: str | None = None
    years: str | None = None
    sheet: str | None = None
    indicator: str | None = None
    source: str | None = None
    where: str | None = None
    sample_size: float | None = None
    relative_error: float | None = None
    series: str = "thin"
    every: int = 5
    column: str | Sequence[str] = ()
    timing: str | None = None

    def check(self) -> None:
        """Check the fields that can be judged without a file.

        Raises:
            InputError: With every field that is out of range, or that contradicts another.
        """
        faults = Faults()
        if self.sample_size is not None and not 1 <= self.sample_size < math.inf:
            faults.add(fault("surveillance.bad_sample_size", value=self.sample_size))
        if self.relative_error is not None and not 0 < self.relative_error <= 1:
            faults.add(fault("surveillance.bad_relative_error", value=self.relative_error))
        if self.sample_size is not None and self.relative_error is not None:
            faults.add(fault("surveillance.two_uncertainties"))
        if self.series not in SERIES_RULES:
            faults.add(_unknown_choice("series", self.series, SERIES_RULES))
        if self.timing is not None and self.timing not in TIMINGS:
            faults.add(_unknown_choice("timing", self.timing, TIMINGS))
        if self.every < 1:
            faults.add(fault("surveillance.bad_every", value=self.every))
        faults.raise_any()


def flags_given(selection: Selection) -> dict[str, object]:
    """The fields that are not at their defaults."""
    return {f.name: value for f in fields(selection) if (value := getattr(selection, f.name)) not in (f.default, [])}


def renamings(text: str, argument: str, separator: str = ",") -> list[tuple[str, str]]:
    """The names in an argument's value, each with its new name if it has one: `a,b=c` is [(a, ""), (b, c)]."""
    items = [item for item in text.split(separator) if item.strip()]
    pairs = [[side.strip() for side in item.split("=", 1)] for item in items]
    if not pairs or not all(map(all, pairs)):
        raise InputError(fault("surveillance.bad_renaming", argument=argument, value=text))
    return [(pair[0], pair[1] if len(pair) > 1 else "") for pair in pairs]


def best_matches[T](asked: str, items: Sequence[T], names: Callable[[T], Iterable[str]]) -> list[T]:
    """The items that have this name, matched ever more loosely, so that "# on ART" is never "% on ART"."""
    for same in (str, fold, squash):
        key = same(asked)
        if key and (found := [item for item in items if key in map(same, names(item))]):
            return found
    return []


def _unknown_choice(argument: str, value: str, choices: Iterable[str]) -> Notice:
    return fault("surveillance.unknown_choice", argument=argument, value=value, suggestion=did_you_mean(value, choices))
