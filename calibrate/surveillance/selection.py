"""What the user asks of a file. Each field is the command-line flag of the same name."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

from ...core.errors import Faults, InputError
from ..runtime.errors import suggest

SERIES_RULES = ("thin", "weight", "all")
TIMINGS = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True)
class Selection:
    """Place, group, measure, years and source select rows where the file has them, and supply them where it has not.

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
        faults = Faults()
        if self.sample_size is not None and not 1 <= self.sample_size < math.inf:
            faults.add(f"--sample-size is {self.sample_size:g}, but a number of at least 1 was expected.")
        if self.relative_error is not None and not 0 < self.relative_error <= 1:
            faults.add(f"--relative-error is {self.relative_error:g}, but a share was expected: 0.2 for 20%.")
        if self.sample_size is not None and self.relative_error is not None:
            faults.add("--sample-size and --relative-error both give an uncertainty. Use one of them.")
        if self.series not in SERIES_RULES:
            faults.add(f"--series is '{self.series}'. {suggest(self.series, SERIES_RULES)}")
        if self.timing is not None and self.timing not in TIMINGS:
            faults.add(f"--timing is '{self.timing}'. {suggest(self.timing, TIMINGS)}")
        if self.every < 1:
            faults.add(f"--every is {self.every}, but a number of years, 1 or more, was expected.")
        faults.raise_any()


def flags_given(selection: Selection) -> dict[str, object]:
    """The fields that are not at their defaults."""
    return {f.name: value for f in fields(selection) if (value := getattr(selection, f.name)) not in (f.default, [])}


def renamings(text: str, flag: str, separator: str = ",") -> list[tuple[str, str]]:
    """`a,b=c` as [(a, ""), (b, c)]."""
    items = [item for item in text.split(separator) if item.strip()]
    pairs = [[side.strip() for side in item.split("=", 1)] for item in items]
    if not pairs or not all(map(all, pairs)):
        raise InputError(f"{flag} is '{text}', but a name, or one on each side of '=', was expected.")
    return [(pair[0], pair[1] if len(pair) > 1 else "") for pair in pairs]
