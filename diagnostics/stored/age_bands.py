"""Finds the targets that give one survey's figures by age, from the names of their groups."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...core.groups import Group

type Rows = list[dict[Any, Any]]

_FEWEST_BANDS = 3
_WIDEST_BAND = 15


def age_band(group: str) -> tuple[str, int, int] | None:
    """From `women_20_24`: the people, their first age, and the first age that is too old. None for a wide range."""
    parsed = Group.parse(group)
    if parsed.ages is None or parsed.place:
        return None
    youngest, oldest = parsed.ages
    return (parsed.people, youngest, oldest + 1) if 0 <= oldest - youngest < _WIDEST_BAND else None


def age_profiles(targets: pd.DataFrame) -> Iterator[Rows]:
    """The rows of each measure, date, place and sex that has several bands, in order of time and then of age.

    Each row gains `people`, `age` (its band's middle) and `row`, its position in the table.
    """
    profiles: dict[tuple[Any, ...], Rows] = {}
    for position, row in enumerate(targets.to_dict("records")):
        if band := age_band(row["group"]):
            key = row["measure"], row["year"], row.get("place"), band[0]
            profiles.setdefault(key, []).append(row | {"people": band[0], "age": sum(band[1:]) / 2, "row": position})
    for rows in sorted(profiles.values(), key=lambda rows: (rows[0]["start"], rows[0]["people"] != "women")):
        if len({row["age"] for row in rows}) >= _FEWEST_BANDS:
            yield sorted(rows, key=lambda row: row["age"])
