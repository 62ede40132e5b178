"""A model's times as calendar dates on an axis."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

# Months and years are taken at their mean lengths, which no axis can tell from the true ones.
_DAYS = {
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "fortnight": 14,
    "month": 30.436875,
    "quarter": 91.310625,
    "year": 365.2425,
}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True)
class DateAxis:
    """An axis of a model's time, marked with dates. `origin` is the day at the time `zero`."""

    origin: date
    days_a_unit: float
    zero: float = 0

    @classmethod
    def for_times(cls, time_unit: str, origin: str | None, start: float, end: float) -> Self | None:
        """The axis for a model that counts time from a date, or that spans too few calendar years to mark it."""
        if not origin and time_unit == "year" and 1800 < start < end < min(start + 3, 2200):
            return cls(date(int(start), 1, 1), _DAYS["year"], int(start))
        return cls(date.fromisoformat(origin), _DAYS[time_unit]) if origin and time_unit in _DAYS else None

    def day(self, time: float) -> date:
        return self.origin + timedelta(round((time - self.zero) * self.days_a_unit))

    def in_words(self, time: float) -> str:
        if self.days_a_unit < 30:
            return f"on {self.day(time).isoformat()}"
        day = self.day(time) + timedelta(2)
        return f"in {_MONTHS[day.month - 1]} {day.year}"

    def title(self, start: float, end: float) -> str:
        years = dict.fromkeys(str(self.day(time).year) for time in (start, end))
        return f"Date ({' to '.join(years)})"

    def ticks(self, start: float, end: float) -> tuple[list[float], list[str]]:
        """The times of up to five round dates, and their labels."""
        first = self.day(start)
        last = self.day(end)
        if (span := (last - first).days) < 75:
            step = next(step for step in (1, 2, 3, 7, 14, 21) if span < 5 * step)
            days = [first + timedelta(after) for after in range(0, span + 1, step)]
            days = [day + timedelta(-(first - self.origin).days % step) for day in days]
            labels = [f"{day.day} {_MONTHS[day.month - 1]}" for day in days]
        else:
            low, high = (12 * day.year + day.month - 1 for day in (first, last))
            steps = (1, 2, 3, 6, *(12 * digit * 10**power for power in range(4) for digit in (1, 2, 5)))
            step = next(step for step in steps if high - low <= (4 if step < 12 else 5) * step)
            days = [date(month // 12, month % 12 + 1, 1) for month in range(low, high + 1) if month % step == 0]
            labels = [f"{_MONTHS[day.month - 1]} {day.year}" if step < 12 else str(day.year) for day in days]
        times = [self.zero + (day - self.origin).days / self.days_a_unit for day in days]
        shown = [at for at, time in enumerate(times) if start <= time <= end]
        return [times[at] for at in shown], [labels[at] for at in shown]
