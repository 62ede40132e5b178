"""Who is in the model. Arrays of people have the axes risk group and age."""

import numpy as np
import pytensor.tensor as pt

from ...core.groups import ADULT_AGES, Group, Sex
from .. import Tensor

SEXES: tuple[Sex, ...] = ("women", "men")
WOMEN, MEN = range(2)

RISK_GROUPS = ("other_women", "fsw", "other_men", "clients", "msm")
"""Everyone is in exactly one."""
OTHER_WOMEN, FSW, OTHER_MEN, CLIENTS, MSM = range(len(RISK_GROUPS))
SEX_OF = np.array([WOMEN, WOMEN, MEN, MEN, MEN])
"""Each risk group's sex. As an index, it spreads an array by sex over the risk groups."""

KEY_GROUPS = ("fsw", "clients", "msm")
KEY_ROWS = np.array([RISK_GROUPS.index(name) for name in KEY_GROUPS])
OTHER_ROWS = np.array([OTHER_WOMEN, OTHER_MEN])
"""By sex, the risk group of those who are in no key group."""

FIRST_AGES = np.arange(15, 75, 5)
"""Of each five-year band. The last is open."""
MIDDLE_AGES = FIRST_AGES + 2.5
BANDS = len(FIRST_AGES)
SHAPE = (len(RISK_GROUPS), BANDS)

IS_15_TO_49 = (FIRST_AGES < 50).astype(float)


def by_sex(cells: Tensor) -> Tensor:
    """The sums over each sex's risk groups, of an array or a tensor whose last axes are risk group and age."""
    stack = np.stack if isinstance(cells, np.ndarray) else pt.stack
    return stack([cells[..., np.flatnonzero(sex == SEX_OF), :].sum(axis=-2) for sex in (WOMEN, MEN)], axis=-2)


def total_at_15_to_49(by_age: Tensor) -> Tensor:
    """The sum over those bands, and over every other axis."""
    return (by_age.sum(axis=tuple(range(by_age.ndim - 1))) * IS_15_TO_49).sum()


def cells_of(group: Group) -> np.ndarray:
    """1 for each cell in the group, and 0 for the others. Its ages must be whole bands.

    Key groups also count among the women and men of their age.
    """
    cells = np.zeros(SHAPE)
    if group.population:
        cells[RISK_GROUPS.index(group.name)] = 1
        return cells
    youngest, oldest = group.ages or ADULT_AGES
    sexes = [SEXES.index(group.sex)] if group.sex else [WOMEN, MEN]
    cells[np.isin(SEX_OF, sexes)] = (youngest <= FIRST_AGES) & (oldest >= FIRST_AGES)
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
    "msm": "Men who have sex with men",
    "pregnant_women": "Pregnant women",
}
