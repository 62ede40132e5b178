"""What each column of a sheet holds: by the user's word, or else by its header, or else by its values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import pairwise, zip_longest
from typing import Literal, NamedTuple

from ...core.errors import InputError
from ...core.notices import Location, Notice, fault
from ..tables.cells import (
    RawCell,
    decimal_mark,
    holds_figure,
    is_blank,
    label_text,
    looks_numeric,
    numbers_typed,
    parse_figures,
)
from ..tables.dates import DATE_ORDERS, find_years, is_time, month_number
from ..tables.headers import fold, slug, squash
from ..tables.units import COUNT
from .labels import Facets, describe, is_total, label_kind, mentions_hiv
from .places import country_name, is_known_area, translated_country
from .selection import best_matches
from .vocabulary import BOOKKEEPING, OF_A_SURVEY, SEX_LETTERS

LABEL_ROLES = (
    *("year", "first_year", "last_year", "month", "quarter", "place", "country", "age", "first_age", "last_age"),
    *("sex", "group", "source", "indicator", "unit", "statistic"),
)
FIGURE_ROLES = (
    *("estimate", "low", "high", "interval", "se", "positive", "tested", "effective", "person_years"),
    *("design_effect", "deft", "known_positive", "known_negative"),
)
_SYNONYMS = {"date": "year", "lower": "low", "upper": "high", "deff": "design_effect", "events": "positive"}
_ROLES = (*LABEL_ROLES, *FIGURE_ROLES, "ignore")
_ANY_ROLE = "|".join(role.replace("_", "[ _-]?") for role in (*_ROLES, *_SYNONYMS))
_SETTING = re.compile(rf"(.*?)= *({_ANY_ROLE}) *(?:[:( ,](.*?))?\)? *", re.I | re.S)
_LEVEL = re.compile(r"0[.,][5-9]\d*|[5-9]\d ?%?")
_OF_ONE_KIND = {"age": ("first_age",), "year": ("first_year", "last_year"), "month": ("quarter",)}
_IBERIAN = ("sexo", "genero")
# Not a whole hour or a day's last minute, which is how programs write a date in some time zone.
_CLOCK_TIME = re.compile(r"\d[ t](?!\d\d?:00(?::00|(?!:))|23:59)\d\d?:\d\d")
_OF_A_LIFE = r"birth|born|nais|nac|nasc|dob|start|init"
_DAY = re.compile(r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})\b|\d{4}-\d\d-\d\dt")

type Rows = dict[int, Sequence[RawCell]]  # by index in the sheet


@dataclass(eq=False)
class Column:
    """A column of a sheet, and what is known of it so far.

    `kind` is "figure", a kind of label such as "year" or "place", or "other" if it is not understood. `how` says what
    settled that: its header, its values or the user's setting.
    """

    position: int
    stack: tuple[str, ...]  # its header's cells, from the top down
    sample: list[RawCell]  # its first cells that are not blank
    top: list[RawCell] = field(default_factory=list)  # its cells in the table's first rows, blank or not
    kind: str | None = None
    facets: Facets = field(default_factory=Facets)
    how: Literal["header", "values", "flag"] = "header"
    date_order: str = ""
    resembles: str = ""  # the kind that its values suggest, where another column's suggest it too
    is_guess: bool = False  # its values allow its kind, and do not prove it
    bounds_named: list[str] = field(default_factory=list)  # its own words for low, estimate and high, if not known
    is_title: bool = False  # added, to hold the titles of tables that lie one under another
    is_derived: bool = False  # worked out from the file's columns
    is_repeated: bool = False  # another column has the same header

    @property
    def header(self) -> str:
        return " ".join(self.stack)

    @property
    def name(self) -> str:
        return self.header or f"column {self.position + 1}"

    @property
    def key(self) -> str:
        """What `Selection.column` calls it."""
        is_plain = self.header and not self.is_repeated and not re.search(r'["$`!\\=]', self.header)
        return self.header if is_plain else str(self.position + 1)

    def setting(self, role: str) -> str:
        """The item of `Selection.column` that gives it this role."""
        return f"{self.key}={role}"

    @property
    def is_code(self) -> bool:
        named = self.how != "flag" and re.search(r"\b(code|id|iso\w*)\b", fold(self.header))
        return bool(named) or self.kind == "code"

    @cached_property
    def texts(self) -> list[str]:
        """The different texts in its sample."""
        return list(dict.fromkeys(map(label_text, self.sample)))

    @cached_property
    def numbers(self) -> list[float | None]:
        """The leading number of each cell in `top`: evidence of what the column is, and never a result."""
        mark = decimal_mark(text for cell in self.top for text in numbers_typed(cell)) or "."
        numbers = []
        for cell in self.top:
            try:
                number = parse_figures(cell, mark).get("estimate")
            except InputError:
                number = None
            numbers.append(number.value if number and not number.below else None)
        return numbers

    @property
    def is_whole(self) -> bool:
        return not any(number % 1 for number in self.numbers if number)

    def describe_header(self, stack: tuple[str, ...] = ()) -> Facets:
        """What the header says. A lower cell goes before the heading over it."""
        return reduce(Facets.over, map(describe, reversed(stack or self.stack)), Facets())

    def set_kind(self, kind: str, how: Literal["values", "flag"]) -> None:
        """Make it a column of labels, whatever its header said."""
        self.kind = kind
        self.facets = Facets()
        self.how = how

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether more than half of its sample passes the test."""
        return 2 * sum(bool(test(label_text(cell))) for cell in self.sample) > len(self.sample)


def side_by_side(*columns: Column) -> list[tuple[float, ...]]:
    """The numbers of the first rows in which all these columns have one."""
    rows = zip(*(column.numbers for column in columns), strict=False)
    return [tuple(number for number in row if number is not None) for row in rows if None not in row]


class ColumnSetting(NamedTuple):
    """An item of `Selection.column`. `detail` explains a column's codes, or adds words that its header lacks."""

    header: str
    role: str
    detail: str


def parse_settings(texts: str | Sequence[str]) -> list[ColumnSetting]:
    """The settings. One that gives a column's role again adds its detail, so that advice can be added to a command."""
    settings: dict[tuple[str, str], str] = {}
    for text in texts.split(";") if isinstance(texts, str) else texts:
        match = _SETTING.fullmatch(text)
        if not match or not match[1].strip():
            raise InputError(fault("surveillance.bad_column_setting", value=text, roles=_ROLES))
        role = next((role for role in _ROLES if squash(role) == squash(match[2])), "") or _SYNONYMS[slug(match[2])]
        key = (match[1].strip(), role)
        settings[key] = ", ".join(filter(None, (settings.get(key), (match[3] or "").strip(" :("))))
    return [ColumnSetting(*key, detail) for key, detail in settings.items()]


def apply_settings(settings: list[ColumnSetting], columns: list[Column], rows: Rows, sheet: Location) -> None:
    """Give columns the roles that the user named, which go before their headers and their values."""
    for setting in settings:
        column = _find_column(setting.header, columns, sheet)
        if column.how == "flag":
            raise InputError(fault("surveillance.column_set_twice").at(sheet, column=column.name))
        if setting.role in FIGURE_ROLES:
            column.kind = "figure"
            column.facets = _facets_set(column, setting)
            column.how = "flag"
            continue
        column.set_kind(setting.role, "flag")
        if setting.role.endswith("year") and fold(setting.detail) in DATE_ORDERS:
            column.date_order = fold(setting.detail)
        elif setting.detail:
            recode(column, _codes_set(column, setting, rows, sheet), rows)


def recode(column: Column, codes: dict[str, str], rows: Rows) -> None:
    """Put words in the place of a column's codes, which are given folded."""

    def word(cell: RawCell) -> RawCell:
        return codes.get(code_of(cell), cell)

    at = column.position
    for index, row in rows.items():
        rows[index] = (*row[:at], word(row[at]), *row[at + 1 :])
    column.sample = list(map(word, column.sample))
    vars(column).pop("texts", None)


def code_of(cell: RawCell) -> str:
    """A cell as a code: folded, and with 1.0 as 1."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", fold(label_text(cell)))


def _find_column(header: str, columns: list[Column], sheet: Location) -> Column:
    """The column with this header, matched ever more loosely, or else with this number."""
    found = best_matches(header, columns, lambda column: [column.header])
    if len(found) == 1:
        return found[0]
    if found:
        numbers = [column.position + 1 for column in found]
        raise InputError(fault("surveillance.several_such_columns", numbers=numbers).at(sheet, column=header))
    number = re.fullmatch(r"(?:#|column ?)?(\d+)", fold(header))
    if number and 1 <= int(number[1]) <= len(columns):
        return columns[int(number[1]) - 1]
    headers = [column.header for column in columns if column.header]
    raise InputError(fault("surveillance.no_such_column", asked=header, count=len(columns), offered=headers).at(sheet))


def _facets_set(column: Column, setting: ColumnSetting) -> Facets:
    """A column's facets under a setting. What its header says still holds, unless the setting says otherwise."""
    given = describe(setting.detail)
    if given.rest or given.role not in (None, setting.role, "interval"):
        cause = fault("surveillance.bad_column_detail", detail=setting.detail, role=setting.role)
        raise InputError(cause.at(column=column.name))
    header = column.describe_header()
    if setting.role not in ("estimate", "low", "high", "interval", "se") or header.unit == COUNT:
        header = header._replace(measure=header.measure if setting.role == "estimate" else None, unit=None)
    if setting.role.startswith("known"):
        header = header._replace(population=None)
    return given.over(header)._replace(role=setting.role, rest=None, variant=None)


def _codes_set(column: Column, setting: ColumnSetting, rows: Rows, sheet: Location) -> dict[str, str]:
    """The word for each code, from a setting such as `sex:1=men,2=women`."""
    sign = "=" if "=" in setting.detail else ":"
    pairs = [item.split(sign) for item in re.split(r"[,;]", setting.detail) if item.strip()]
    if any(len(pair) != 2 or not all(map(str.strip, pair)) for pair in pairs):
        raise InputError(fault("surveillance.bad_codes", detail=setting.detail).at(column=column.name))
    present = {code_of(cell) for cell in {row[column.position] for row in rows.values()}}
    # "men=1" says the same as "1=men".
    if not any(code_of(code) in present for code, _ in pairs):
        pairs = [pair[::-1] for pair in pairs]
    if not any(code_of(code) in present for code, _ in pairs):
        cause = fault("surveillance.codes_absent", detail=setting.detail, held=column.texts)
        raise InputError(cause.at(sheet, column=column.name))
    return {code_of(code): word.strip() for code, word in pairs}


def classify(column: Column) -> None:
    """Set a column's kind from its header. What is left as "other", or with unknown words, is tried by its values."""
    numeric = column.mostly(holds_figure)
    kind = label_kind(column.header)
    if kind in ("group", "indicator", "unit") and numeric and not column.mostly(lambda text: describe(text).ages):
        kind = "other"  # a population's size
    elif kind == "unit" and column.mostly(lambda text: describe(text).measure or _names_no_unit(text)):
        kind = "indicator"  # as a "metric" may be
    elif kind in ("year", "quarter") and re.search("quarter|qtr|trimestre|robo", fold(column.header)):
        kind = "year" if column.mostly(find_years) else "quarter"
    elif kind == "month" and column.mostly(is_time):
        kind = "year"
    elif not column.stack:
        kind = "other"
    elif re.fullmatch(r"(confidence |ci )?level", fold(column.header)) and column.mostly(_LEVEL.fullmatch):
        kind = "figure"
        column.facets = Facets(role="level")
    elif fold(column.header) == "number" and numeric:
        # Beside a prevalence, it is as often the people living with HIV as the people tested.
        kind = "figure"
        column.facets = Facets(unit=COUNT)
    elif kind is None:
        column.facets = facets = column.describe_header()
        if facets.role != "positive" and any(describe(text).role == "positive" for text in column.stack[:-1]):
            # "Cases" over "Estimate" is a count, unless the header gives a rate's unit.
            column.facets = facets = facets._replace(unit=facets.unit or (COUNT if facets.role != "tested" else None))
        if facets.measure == "on_art" and not facets.unit and column.mostly(lambda text: "%" in text):
            column.facets = facets._replace(unit=100)
        understood = any(facets) and not facets.rest
        is_figure = numeric or (understood and (facets.role or facets.measure or facets.years or facets.unit))
        kind = "figure" if is_figure else "other"
        if facets.years and len(column.stack) == 1 and re.search("note|flag|source", fold(column.header)):
            kind = "footnote"
    column.kind = kind


def _names_no_unit(text: str) -> bool:
    said = describe(text)
    return bool(said.rest) and not said.unit


def set_aside_upload_times(columns: list[Column]) -> None:
    """Set aside the columns of times that say when a row was written, and not when its people were observed.

    Such a column has times of day, or else days that come well after another column's times.
    """
    times = [column for column in columns if column.kind in ("year", "other", "figure") and column.sample]
    times = [column for column in times if column.kind == "year" or _is_unknown(column)]
    for column in (column for column in times if column.how != "flag"):
        if not column.mostly(lambda text: _DAY.match(fold(text))):
            continue
        others = (other for other in times if other.kind == "year" or _may_hold_years(other))
        # Under a header that is not known, one day for every row is likelier that of the download.
        is_one_day = column.kind != "year" and len(column.sample) > len(column.texts) == 1
        has_clock = column.mostly(lambda text: _CLOCK_TIME.search(fold(text)))
        if has_clock or is_one_day or any(_comes_after(column, other) for other in others):
            column.set_kind("upload_time", "values")


def _comes_after(column: Column, other: Column) -> bool:
    """Whether a column's times are later than the other's, by more than a survey can run into the next year."""
    rows = zip(column.top, other.top, strict=False)
    pairs = [(find_years(label_text(mine)), find_years(label_text(theirs))) for mine, theirs in rows]
    leads = [mine.first - theirs.last for mine, theirs in pairs if mine and theirs]
    if not leads or min(leads) < 0 or max(leads) <= 1:
        return False
    if other.kind == "year":
        return True
    # Unknown years may be of births or of anything. A file is uploaded at one time, and its figures are of several.
    is_one_year = len({mine.first for mine, _ in pairs if mine}) == 1
    return (
        is_one_year and _run_as_years(other) and len(other.texts) > 1 and not re.search(_OF_A_LIFE, fold(other.header))
    )


def _may_hold_years(column: Column) -> bool:
    """Whether an unknown column holds times. A bare 1987 may count people, so it needs other evidence."""
    header = fold(column.header)
    if not column.mostly(is_time) or re.search(rf"{BOOKKEEPING}|publi", header):
        return False
    if any(holds_figure(text) and not is_time(text) for text in column.texts):
        return False
    if _shows_years(column):
        return True
    words = re.findall(r"[^\W\d]+", header)
    said = column.describe_header()
    names_a_count = said.role or said.names_people or mentions_hiv(header)
    return not names_a_count and (len(words) <= 1 or _run_as_years(column))


def _shows_years(column: Column) -> bool:
    """Whether a column of times can be nothing else: they are not all bare numbers, or a word of its header says so."""
    has_word = any(label_kind(word) == "year" for word in re.findall(r"\w+", fold(column.header)))
    return has_word or not all(map(str.isdecimal, column.texts))


def _run_as_years(column: Column) -> bool:
    """Whether numbers come again, or in order and in short steps, as years do and counts of people do not."""
    numbers = [number for number in column.numbers if number]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    in_order = all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
    return len(numbers) > 2 and (in_order or len(set(numbers)) < len(numbers))


def set_aside_repeats(columns: list[Column]) -> None:
    """Set aside numeric codes beside the names that they stand for, and a kind that the user gave to another column."""
    for column in (column for column in columns if column.how != "flag"):
        family = ("place", "country") if column.kind in ("place", "country") else (column.kind,)
        others = [other for other in columns if other is not column and other.kind in family and other.sample]
        if column.kind in ("place", "country", "sex", "age") and column.is_code and column.mostly(holds_figure):
            column.kind = "other" if others else column.kind
        elif column.kind in ("year", "sex", "age", "source") and any(other.how == "flag" for other in others):
            column.kind = "other"


def rival_faults(columns: list[Column], header: Location) -> list[Notice]:
    """A fault for each kind of label that several unknown columns resemble."""
    rivals: dict[str, list[Column]] = {}
    for column in columns:
        if column.resembles:
            rivals.setdefault(column.resembles, []).append(column)
    faults = []
    for kind, alike in rivals.items():
        names = [column.name for column in alike]
        cause = fault("surveillance.rival_columns", columns=names, kind=kind, settings=[alike[0].setting(kind)])
        faults.append(cause.at(header, column=names[0]))
    return faults


def settle_n(columns: list[Column], header: Location) -> list[Notice]:
    """Decide what a column headed "n" counts, and give the faults where that cannot be told.

    Beside N, n is the number positive. Alone it is the number tested, except that "n, %" is used for both.
    """
    has_total = any(column.facets.role == "tested" and column.stack[-1:] != ("n",) for column in columns)
    has_time_at_risk = any(column.facets.role == "person_years" for column in columns)
    faults = []
    for column, following in zip_longest(columns, columns[1:]):
        if column.how == "flag" or column.kind != "figure":
            continue
        if column.facets.measure == "new_infections" and has_time_at_risk and not column.facets.role:
            column.facets = column.facets._replace(measure=None, unit=None, role="positive")
        elif column.stack[-1:] == ("n",) and has_total:
            column.facets = column.facets._replace(role="positive")
        elif column.stack[-1:] == ("n",) and following and following.stack[-1:] == ("%",):
            cause = fault("surveillance.ambiguous_n", settings=[column.setting("tested")])
            faults.append(cause.at(header, column=column.name))
    return faults


def read_total_as_both_sexes(columns: list[Column]) -> None:
    """Beside a column for one sex, "Total" is both."""
    if any(column.facets.sex for column in columns):
        for column in columns:
            if column.kind == "figure" and not column.facets.sex and any(map(is_total, column.stack)):
                column.facets = column.facets._replace(sex="both")


def read_labels_by_values(columns: list[Column], rows: Rows, place: str | None) -> None:
    """Give each unknown column the kind of label that its values show. `place` is the one that was asked for.

    A kind that a known header already gives is not looked for again: a second may be a partner's.
    """
    taken = {column.kind for column in columns if column.sample}
    if any(column.facets.years for column in columns):
        taken.add("year")
    first_figure = next((column.position for column in columns if column.kind == "figure"), len(columns))
    unknown = [column for column in columns if column.sample and _is_unknown(column)]
    kinds = {column: _kind_by_values(column, taken) for column in unknown}
    for column, kind in kinds.items():
        if kind in ("year", "age", "sex") and list(kinds.values()).count(kind) > 1:
            column.kind = "other"
            column.resembles = kind
            continue
        is_text = not column.mostly(holds_figure)
        if not kind and is_text and (column.is_title or (not column.stack and column.position < first_figure)):
            kind = _kind_of_names(column, columns)
            column.is_guess = kind == "place"
        if kind == "year":
            column.is_guess = not _shows_years(column) and not _run_as_years(column)
        if kind:
            column.set_kind(kind, "values")
    if not {column.kind for column in columns if column.sample} & {"age", "first_age", "last_age"}:
        _read_age_limits([column for column in unknown if column.how != "values"])
    is_a_country = place and "country" in taken and country_name(place.upper())
    if place and not is_a_country and not any(column.kind == "place" and column.sample for column in columns):
        _find_place_asked(place, unknown, rows)


def _kind_of_names(column: Column, columns: list[Column]) -> str:
    """What a column of unknown names with no header holds: places, unless its words or its rows' figures say not."""
    if column.mostly(is_total) and not column.is_title:
        return "group"
    if column.is_title and column.mostly(lambda text: re.search(OF_A_SURVEY, fold(text))):
        return "source"
    if any(describe(text).measure or mentions_hiv(fold(text)) for text in column.texts):
        return "indicator"
    if any(other.kind in ("indicator", "unit") and other.sample for other in columns):
        return "place"
    # No one measure is a fraction in one place and thousands of people in another.
    figures = ([number for number in other.numbers if number] for other in columns if other.kind == "figure")
    is_mixed = any(numbers and max(numbers) >= 1000 and any(n < 100 and n % 1 for n in numbers) for numbers in figures)
    return "indicator" if is_mixed else "place"


def _find_place_asked(place: str, unknown: list[Column], rows: Rows) -> None:
    """The first column of text that holds a place that was asked for is the column of places."""
    asked = {squash(name.partition("=")[0]) for name in (place, *place.split(","))}
    for column in unknown:
        if column.kind != "other" or column.mostly(holds_figure):
            continue
        cells = {row[column.position] for row in rows.values()}
        if any(squash(label_text(cell)) in asked for cell in cells):
            column.kind = "place"
            column.how = "values"
            return


def _read_age_limits(unknown: list[Column]) -> None:
    """Find two columns side by side, of which one starts bands of five years and the other ends them."""
    for first, last in pairwise(unknown):
        rows = side_by_side(first, last) if last.position == first.position + 1 else []
        is_of_adults = any(low == 15 for low, _ in rows) or len(set(rows)) > 1
        if is_of_adults and all(low % 5 == 0 and high % 5 == 4 and low < high < 100 for low, high in rows):
            first.set_kind("first_age", "values")
            last.set_kind("last_age", "values")
            first.is_guess = last.is_guess = len(set(rows)) == 1
            return


def _is_unknown(column: Column) -> bool:
    facets = column.facets
    says = facets.measure or facets.unit or facets.years or (facets.role and not facets.rest)
    return column.how != "flag" and (column.kind == "other" or (column.kind == "figure" and not says))


def _kind_by_values(column: Column, taken: set[str | None]) -> str | None:
    """The kind of label that a column's values show, if another column has not taken it."""

    def is_free(kind: str) -> bool:
        return not taken & {kind, *_OF_ONE_KIND.get(kind, ())}

    texts = [text for text in column.texts if not is_total(text)]
    if not texts:
        return None
    if column.mostly(is_time):
        return "year" if is_free("year") and _may_hold_years(column) else None
    if _are_age_bands(texts):
        return "age" if is_free("age") else None
    if column.mostly(holds_figure):
        return None
    if column.mostly(country_name) and not all(month_number(fold(text)) for text in texts):
        if column.mostly(str.isupper):
            return "code"
        return "country" if is_free("country") or not column.stack else None
    said = [describe(text) for text in texts]
    if all(each.sex and each == Facets(sex=each.sex) for each in said) or _are_sex_letters(texts):
        return "sex" if is_free("sex") else None
    if all(each.timing and not each.rest for each in said):
        return "timing"
    if all(re.fullmatch(r"[qt][1-4]", fold(text)) for text in texts):
        return "quarter" if is_free("month") else None
    if all(month_number(fold(text)) for text in texts):
        return "month" if is_free("month") else None
    if column.mostly(lambda text: describe(text).measure and not (column.stack and describe(text).rest)):
        return "indicator"
    if any(fold(text) == "hiv" for text in texts):
        return "indicator"  # one infection among others
    if column.mostly(lambda text: is_total(text) or (describe(text).names_people and not describe(text).rest)):
        return "group" if any(each.names_people for each in said) else None
    if {Facets(role="estimate"), Facets(role="low")} <= {each._replace(level=None) for each in said}:
        return "statistic"
    if all(each.unit and each == Facets(unit=each.unit, times=each.times) for each in said):
        return "unit" if is_free("unit") else None
    if is_free("country") and is_free("place") and column.mostly(translated_country):
        return "country"
    return "place" if is_free("place") and column.mostly(is_known_area) else None


def _are_age_bands(texts: list[str]) -> bool:
    """Bands start and end where demographers cut them, which tells `15-24` from the interval `53-64`."""
    if any(map(looks_numeric, texts)) or not all(re.search(r"\d|all|tous|todas", fold(text)) for text in texts):
        return False
    bands = [facets.ages for facets in map(describe, texts) if not facets.sex and not facets.population]
    usual = [band for band in bands if band and (band[0] % 5 == 0 or band[0] <= 18) and band[1] % 5 == 4]
    return len(bands) == len(texts) and all(bands) and 3 * len(usual) >= 2 * len(bands)


def _are_sex_letters(texts: list[str]) -> bool:
    letters = set(map(fold, texts))
    return letters <= SEX_LETTERS.keys() and ("f" in letters or {"m", "h"} == letters or {"me", "ke"} == letters)


def read_codes(columns: list[Column], rows: Rows, sheet: Location) -> list[Notice]:
    """Put the codes for sexes and ages in words where they are certain, and give a fault where they are not."""
    faults = []
    for column in (column for column in columns if column.kind in ("sex", "age") and column.sample):
        if column.is_code and any(other.kind == column.kind and not other.is_code for other in columns):
            continue
        cells = dict.fromkeys(row[column.position] for row in rows.values())
        codes = list(dict.fromkeys(code_of(cell) for cell in cells if not is_blank(cell) and not is_total(str(cell))))
        words = _sexes(codes, column) if column.kind == "sex" else _ages(codes)
        if words:
            recode(column, words, rows)
        unknown = [code for code in codes if code not in words and not describe(code).names_people]
        # A word that is not known, among others that are, stays in its group's name.
        has_numbered_sex = column.kind == "sex" and any(map(str.isdecimal, unknown))
        if unknown and (len(unknown) == len(codes) or has_numbered_sex):
            unknown.sort(key=lambda code: code.zfill(3))
            faults.append(_unexplained_codes(column, unknown).at(sheet, column=column.name))
    return faults


def _sexes(codes: list[str], column: Column) -> dict[str, str]:
    """The sex of each letter. M is for male, masculin and masculino, but beside H it is for mujer and mulher."""
    words = {code: SEX_LETTERS[code] for code in codes if code in SEX_LETTERS}
    if "m" in words and "f" not in words and "w" not in words:
        if "h" in words:
            words["m"] = "women"
        elif fold(column.header) in _IBERIAN:
            del words["m"]
    return words


def _ages(codes: list[str]) -> dict[str, str]:
    """Single years of age. A few small numbers are codes, and 15, 20, 25 may be bands.

    One unknown word after every band of adults' ages is "years" in another language.
    """
    bands = {code: match for code in codes if (match := re.fullmatch(r"([1-8]\d(?: ?- ?\d\d|\+)) ?([^\W\d]+)", code))}
    if len(bands) == len(codes) > 1 and len({match[2] for match in bands.values()}) == 1 and describe(codes[0]).rest:
        return {code: match[1] for code, match in bands.items()}
    ages = sorted(int(code) for code in codes if code.isdecimal())
    is_run = len(ages) > 2 and ages[-1] > 15 and ages[-1] - ages[0] == len(ages) - 1
    return {str(age): f"{age}-{age}" for age in ages} if is_run else {}


def _unexplained_codes(column: Column, codes: list[str]) -> Notice:
    """The fault of codes that only the user can explain, with a guess for them to correct."""
    if column.kind == "sex":
        words = ["men", "women", *["both"] * len(codes)]
    elif all(code.isdecimal() and int(code) >= 10 for code in codes):
        words = [f"{code}-{int(code) + 4}" for code in codes]
    else:
        words = [f"{15 + 5 * at}-{19 + 5 * at}" for at in range(len(codes))]
    pairs = ",".join(f"{code}={word}" for code, word in zip(codes[:20], words, strict=False))
    settings = [column.setting(f"{column.kind}:{pairs}")]
    return fault("surveillance.unexplained_codes", codes=codes, kind=column.kind, settings=settings)
