"""One scale for a whole channel: exact where the format allows, and never spoilt by a few wild samples."""

import math
from dataclasses import dataclass

import numpy as np

from bedside.channel import Channel
from bedside.formats.counts import Scale, exact_scale
from bedside.formats.write.spool import Spool

_OUTER_SHARE = 0.01  # of a block's distinct values at either end, which do not count towards its usual range
_TAME = 16  # usual ranges beyond the usual range; QRS complexes and pacing spikes lie well within
_FINE_ENOUGH = 2**17  # counts across the usual range, beyond which spare counts go to the outliers


@dataclass(frozen=True)
class Fit:
    scale: Scale
    low: int  # the counts that are used; samples beyond them are written as these
    high: int
    exact: bool
    saturated: bool

    def remarks(self, channel: Channel) -> list[str]:
        """What a reader of the file must know."""
        units = f" {channel.units}" if channel.units else ""
        low, high = sorted(self.scale.samples(np.array([self.low, self.high])))
        rounded = f"{channel.name} is rounded to steps of {1 / self.scale.gain:.2g}{units}."
        clipped = f"{channel.name} has wild samples, which are clipped at {low:.6g} or {high:.6g}{units}."
        return [rounded] * (not self.exact) + [clipped] * self.saturated


def fit_channel(spool: Spool, position: int, channel: Channel, largest: int) -> Fit:
    """For counts from `-largest` to `largest`."""
    ends, usual, scales = [], [], []
    for levels in spool.levels(position):
        ends += [levels[0], levels[-1]]
        # Counting distinct values makes a long run of one wild value as light as a single sample.
        if len(levels) > 3:
            outer = math.ceil(len(levels) * _OUTER_SHARE)
            usual += [levels[outer], levels[-1 - outer]]
        if None not in scales:
            scales.append(exact_scale(levels, channel))
    if not ends:
        return Fit(Scale(1.0), 0, 1, exact=True, saturated=False)
    extremes = np.array([min(ends), max(ends)])
    core = np.array([min(usual), max(usual)]) if usual else extremes
    tame = extremes.clip(core[0] - _TAME * np.ptp(core), core[1] + _TAME * np.ptp(core))

    scale = _common_scale(spool, position, scales)
    exact = scale is not None and bool(np.ptp(scale.counts(tame)) < 2 * largest)
    kept = extremes
    if scale is None or not exact:
        if np.ptp(extremes) * _FINE_ENOUGH > np.ptp(core) * 2 * largest:
            kept = tame
        scale = Scale(_round_gain(2 * (largest - 1) / (np.ptp(kept) or abs(kept[0]) or 1.0)))
    elif np.ptp(scale.counts(extremes)) >= 2 * largest:
        kept = tame
    shift = round(scale.counts(kept).mean()) if np.abs(scale.counts(kept)).max() > largest else 0
    scale = Scale(scale.gain, scale.baseline - shift)
    wanted = np.sort(scale.counts(extremes))
    low, high = wanted.clip(-largest, largest)
    return Fit(scale, int(low), int(high), exact, bool(np.abs(wanted).max() > largest))


def _common_scale(spool: Spool, position: int, scales: list[Scale | None]) -> Scale | None:
    """One that is exact in every block, and whose baseline is a whole count, as the formats demand."""
    if None in scales:
        return None
    found = sorted({s for s in scales if s and s.baseline % 1 == 0}, key=lambda s: abs(s.gain))
    if len(set(scales)) == 1:
        return found[0] if found else None
    return next((s for s in found if all(map(s.is_exact, spool.levels(position)))), None)


def _round_gain(most: float) -> float:
    """Two digits, so that it is short in a header."""
    power = math.floor(math.log10(most)) - 1
    return float(f"{math.floor(most / 10.0**power)}e{power}")
