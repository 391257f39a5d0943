"""The sampling rate, from the interval between times whose unit may not be stated."""

import math
from datetime import UTC, datetime

from bedside.formats.read.text.clock import Clock
from bedside.formats.read.text.columns import Column
from bedside.formats.read.text.headings import seconds_per_unit

_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 86400.0: "days"}
_SIGNAL_RATES = (21.0, 9_000.0)  # Hz; less than a thousandfold, so that at most one unit fits
_UNIX_TIMES = (1e9, 4e9)  # s: the years 2001 to 2096


class UnknownRateError(ValueError):
    """Says why a column of times gives no rate."""


def time_unit(column: Column, clock: Clock) -> tuple[float, str | None]:
    """Seconds per unit of the column, and the unit's name if it had to be inferred."""
    if math.isnan(clock.interval):
        raise UnknownRateError(f"the time in {column.name!r} hardly advances")
    if stated := 1.0 if column.holds == "stamps" else seconds_per_unit(column.units):
        return stated, None
    if column.counts_samples:
        raise UnknownRateError(f"{column.name!r} holds sample numbers, not times")
    fitting = [unit for unit in _UNITS if _SIGNAL_RATES[0] <= 1 / (clock.interval * unit) <= _SIGNAL_RATES[1]]
    if not fitting:
        raise UnknownRateError(f"{column.name!r} rises by {clock.interval:.4g} a row and states no unit")
    if abs(clock.interval - 1) < 0.01 and not unix_start(clock, fitting[0]):
        raise UnknownRateError(
            f"{column.name!r} rises by 1 a row, as sample numbers and milliseconds both may"
        )
    # A spreadsheet's days and the units of a second can both fit; the days count from 1900.
    unit = fitting[-1] if 30_000 < clock.origin < 80_000 else fitting[0]
    return unit, _UNITS[unit]


def simplest_rate(clock: Clock, unit: float) -> float:
    """The roundest rate that the times cannot tell from the measured one."""
    measured = float(1 / (clock.interval * unit))
    rounded = (round(measured, digits) for digits in range(9))
    return next((fs for fs in rounded if abs(fs / measured - 1) <= clock.uncertainty), measured)


def unix_start(clock: Clock, unit: float) -> datetime | None:
    seconds = clock.origin * unit
    return (
        datetime.fromtimestamp(seconds, UTC)
        if unit <= 1 and _UNIX_TIMES[0] < seconds < _UNIX_TIMES[1]
        else None
    )
