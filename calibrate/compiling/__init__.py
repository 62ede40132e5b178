"""Makes graphs fast to run, by one of two routes. See docs/reference/compiling.md."""

from typing import Literal

from ...core.notices import Notice

type Route = Literal["program", "pytensor"]
"""How a graph is run: as a program for our interpreter, or as a C function that PyTensor and Numba compile whole."""


class FallbackWarning(RuntimeWarning):
    """An unexpected error sent a graph by PyTensor's route, which gives the same answers but is slow to compile."""

    def __init__(self, notice: Notice) -> None:
        super().__init__(notice)
        self.notice = notice
