"""What the verbs that make a run share."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import InputError
from ..runtime.errors import suggest

if TYPE_CHECKING:
    from ..studies.study import Study


def random_source(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("the seed", seed, least=0))


def first_step(study: "Study") -> str:
    return f"{'Starting the simulator' if study.simulation else 'Compiling the model'}, and drawing from the prior"


def whole_number(name: str, given: int, least: int) -> int:
    if not isinstance(given, Integral) or given < least:
        raise InputError(f"{name} is {given!r}, but must be a whole number, {least} or more.")
    return int(given)


def one_of(name: str, given: str, choices: Sequence[str]) -> str:
    if given not in choices:
        raise InputError(f"there is no {name} '{given}'. {suggest(str(given), choices)}")
    return given
