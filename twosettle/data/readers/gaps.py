"""Filling short gaps, and naming long ones."""

from dataclasses import dataclass, field

import numpy as np

from twosettle.arrays import Floats, Ints
from twosettle.data.readers.hourly import DECIMALS, Hourly
from twosettle.data.readers.message_parts import counted, listing, period_text, skip_argument, spans
from twosettle.data.tables.stamps import DAY_S, HOUR_S
from twosettle.errors import InputError, argument

LONGEST_LINE_HOURS = 3
"""A straight line over a longer gap would lose the shape of the day, and put PV into the night."""


@dataclass
class GapFiller:
    """Fills the series of one dataset, and keeps account."""

    max_gap_hours: int
    _filled: dict[str, Ints] = field(default_factory=dict)
    _long_gaps: dict[str, int] = field(default_factory=dict)

    def values(self, series: Hourly, hours_s: Ints, subject: str) -> Floats:
        """The series at these hours, which lie between its first and its last."""
        place = np.searchsorted(series.start_s, hours_s)
        values = series.values[place]
        missing = np.flatnonzero(series.start_s[place] != hours_s)
        before_s, after_s = series.start_s[place[missing] - 1], series.start_s[place[missing]]
        gap_hours = (after_s - before_s) // HOUR_S - 1
        is_long = gap_hours > self.max_gap_hours
        for first_s, hours in np.unique([before_s[is_long] + HOUR_S, gap_hours[is_long]], axis=1).T:
            period = period_text(first_s, first_s + (hours - 1) * HOUR_S)
            self._long_gaps[f"{subject}: {period} ({counted(hours, 'hour')})"] = hours
        if len(missing):
            values[missing] = _interpolated(series, hours_s[missing], gap_hours)
        filled = np.union1d(hours_s[missing], hours_s[~series.is_whole[place]])
        if len(filled):
            self._filled[subject] = np.union1d(filled, self._filled.get(subject, filled))
        return values

    def refuse_long_gaps(self) -> None:
        if self._long_gaps:
            has_homes = any(gap.startswith("home") for gap in self._long_gaps)
            skipping = f"leave a home out with {skip_argument()}, " if has_homes else ""
            enough = argument("max_gap_hours", int(max(self._long_gaps.values())), flag="--max-gap")
            gaps = listing(list(self._long_gaps), 20, separator="\n  ")
            raise InputError(
                f"These gaps are longer than {counted(self.max_gap_hours, 'hour')}:\n  {gaps}\n"
                "Add the files that cover them, "
                f"choose a period with {argument('start')} and {argument('end')}, "
                f"{skipping}or fill them with {enough}."
            )

    def note(self) -> str:
        total = sum(map(len, self._filled.values()))
        each = [f"{subject} {len(hours):,} ({spans(hours, 3)})" for subject, hours in self._filled.items()]
        details = f"; {listing(each, 8, separator='; ')}" if each else ""
        return f"Hours filled: {total:,}{details}."


def _interpolated(series: Hourly, hours_s: Ints, gap_hours: Ints) -> Floats:
    """Between the neighbouring hours, or in a longer gap between the same hour of the neighbouring days."""
    values = np.interp(hours_s, series.start_s, series.values)
    by_day = gap_hours > LONGEST_LINE_HOURS
    for clock_s in np.unique(hours_s[by_day] % DAY_S):
        known, wanted = series.start_s % DAY_S == clock_s, by_day & (hours_s % DAY_S == clock_s)
        if known.any():
            values[wanted] = np.interp(hours_s[wanted], series.start_s[known], series.values[known])
    return np.asarray(values).round(DECIMALS)
