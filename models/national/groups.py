"""Who is in the model. Arrays of people have the axes risk, sex and age."""

import numpy as np

from ...core.groups import ADULT_AGES, Group, Sex

SEXES: tuple[Sex, ...] = ("women", "men")
KEY_GROUPS = ("fsw", "clients")
WOMEN, MEN = range(2)
REST, KEY = range(2)

FIRST_AGES = np.arange(15, 75, 5)
"""Of each five-year band. The last is open."""
MIDDLE_AGES = FIRST_AGES + 2.5
BANDS = len(FIRST_AGES)
SHAPE = (2, 2, BANDS)

IS_15_TO_49 = (FIRST_AGES < 50).astype(float)


def cells_of(group: Group) -> np.ndarray:
    """1 for each cell in the group, and 0 for the others. Its ages must be whole bands.

    Sex workers and clients also count among the women and men of their age.
    """
    cells = np.zeros(SHAPE)
    if group.population:
        cells[KEY, KEY_GROUPS.index(group.name)] = 1
        return cells
    youngest, oldest = group.ages or ADULT_AGES
    sexes = [SEXES.index(group.sex)] if group.sex else [WOMEN, MEN]
    cells[:, sexes] = (youngest <= FIRST_AGES) & (oldest >= FIRST_AGES)
    return cells


def _group_names() -> list[str]:
    """The usual groups, and then every run of whole bands, spelt with its ages."""
    names = [*SEXES, "adults", "agyw", *KEY_GROUPS]
    for people in (*SEXES, "adults"):
        for first, youngest in enumerate(FIRST_AGES):
            names += [f"{people}_{youngest}_{age + 4}" for age in FIRST_AGES[first:-1]]
            names.append(f"{people}_{youngest}_plus")
    return names


GROUPS = {name: cells_of(Group.parse(name)) for name in _group_names()}
"""The cells of each group that a target or a programme may name."""

LABELS = {
    **{people: f"{people.capitalize()} aged 15-49" for people in (*SEXES, "adults")},
    "agyw": "Women aged 15-24",
    "fsw": "Female sex workers",
    "clients": "Clients of sex workers",
}
