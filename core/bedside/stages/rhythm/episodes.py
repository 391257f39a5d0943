"""Turns conditions that hold at single steps into alarms that begin and end."""

import numpy as np

from bedside.engine.kernel import lean_kernel


@lean_kernel
def hold(alarm: np.recarray, now: float, start: float, until: float) -> bool:
    """The alarm's condition holds, from `start` to `until`. True if that is news, which needs evidence."""
    alarm.confirmed, alarm.until = now, max(until, alarm.until)
    if alarm.active:
        return False
    # Episodes of one kind do not overlap.
    alarm.start = max(start, alarm.ended)
    return True


@lean_kernel
def give_evidence(alarm: np.recarray, value: float, limit: float, beats: int, odds: float) -> None:
    alarm.value, alarm.limit, alarm.beats, alarm.odds = value, limit, beats, odds


@lean_kernel
def settle(heart: np.recarray, alarm: np.recarray, linger: float, events: np.ndarray) -> None:
    """Begin the alarm if its condition holds, or end it if that has not held for over `linger` seconds."""
    if not alarm.active and alarm.confirmed == heart.now:
        alarm.active, alarm.id, alarm.raised = True, heart.alarms_raised, heart.now
        heart.alarms_raised += 1
    elif alarm.active and heart.now - alarm.confirmed > linger:
        alarm.active, alarm.ended = False, max(alarm.until, alarm.start)
    else:
        return
    events[heart.events] = alarm
    heart.events += 1
