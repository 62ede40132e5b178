"""The figures that a row's cells give, however they are written, and in the model's units."""

from dataclasses import dataclass, field

from ....core.errors import Faults, InputError
from ...tables.cells import ParsedNumber
from ..units import divided, unit_divisor
from .columns import BOUNDED, FIGURES, TargetRow

_MEASURED = (*BOUNDED, "se")


@dataclass
class Given:
    """`figures` are by kind and as written, and `roles` says which column gave each."""

    row: TargetRow
    figures: dict[str, ParsedNumber] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)

    def __contains__(self, kind: str) -> bool:
        return kind in self.figures

    def text(self, kind: str) -> str:
        """The figure's cell, or the figure alone if it shares one."""
        role, figure = self.roles[kind], self.figures[kind]
        if list(self.roles.values()).count(role) == 1:
            return self.row.text(role)
        return f"{'<' * figure.below}{'>' * figure.above}{figure.value:g}"

    def add(self, roles: list[str]) -> None:
        faults = Faults()
        for role in roles:
            with faults.caught():
                self._add(role)
        faults.raise_any()

    def _add(self, role: str) -> None:
        figures, cell = self.row.figures(role), f"{self.row.header(role)} is '{self.row.text(role)}'"
        if figures and (level := self.row.columns[role].level):
            figures.setdefault("level", ParsedNumber(level))
        # One percent sign serves an estimate and its bounds: 58% (53-64).
        is_percent = any(figures[kind].percent for kind in _MEASURED if kind in figures)
        for kind, figure in figures.items():
            if kind in FIGURES and kind not in BOUNDED and (figure.percent or figure.below or figure.above):
                raise InputError(f"{cell}, but must be a plain count.")
            if kind in self and self.figures[kind].value != figure.value:
                other = self.row.header(self.roles[kind])
                raise InputError(f"{cell}, but {other} gives another {kind}. Keep one of the two.")
            self.figures.setdefault(kind, figure._replace(percent=is_percent) if kind in _MEASURED else figure)
            self.roles.setdefault(kind, role)

    def unit(self, kind: str) -> str:
        """The row's unit, or else what the header of this figure, or of the estimate or its bounds, states."""
        stated = (self.row.columns[self.roles[each]].unit for each in (kind, *BOUNDED) if each in self)
        return self.row.text("unit") or next(filter(None, stated), "")

    def divisor(self, kind: str, measure_kind: str, time_unit: str) -> int:
        divisor = unit_divisor(self.unit(kind), measure_kind, time_unit)
        column = self.row.columns[self.roles[kind]]
        if column.unit and not self.unit(""):
            raise InputError(f"'{column.header}' has a unit, and the estimate has none. Give the row's under unit.")
        is_unlike_header = bool(column.unit) and unit_divisor(column.unit, measure_kind, time_unit) != divisor
        if is_unlike_header or (self.figures[kind].percent and self.unit(kind) and divisor != 100):
            raise InputError(
                f"{column.header} is '{self.row.text(self.roles[kind])}', but the unit is '{self.unit(kind)}'. "
                "Make them agree."
            )
        return 100 if self.figures[kind].percent else divisor

    def in_model_units(self, measure_kind: str, time_unit: str) -> dict[str, float]:
        """The estimate, its bounds and its standard error, as far as they are given."""
        divisor = unit_divisor(self.unit(""), measure_kind, time_unit)
        kinds = [kind for kind in _MEASURED if kind in self]
        found = {kind: divided(self.figures[kind].value, self.divisor(kind, measure_kind, time_unit)) for kind in kinds}
        if measure_kind == "proportion" and (over := [kind for kind in found if found[kind] > 1]):
            cells = ", ".join(f"{kind} is {self.figures[kind].value:g}" for kind in over)
            mend = " If these are percentages, set unit to percent." if divisor == 1 else ""
            raise InputError(f"{cells}, but a proportion lies between 0 and 1 (0 and 100 in percent).{mend}")
        return found
