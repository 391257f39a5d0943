"""What the detector knows about one channel, and about one candidate on it."""

from collections.abc import Sequence

import numpy as np

from bedside.channel import Channel, shape_leads
from bedside.engine.timing import RATE, STEP

DETECT_RATE = RATE // 2  # Hz
TICKS = STEP // 2  # detection samples in a step

# A family shares its filters and its scorer. FAINT channels show the beat only to a matched filter.
ECG, PULSE, FAINT = range(3)
FAMILY = {"ecg": ECG, "bp": PULSE, "ppg": PULSE, "sv": FAINT, "eog": FAINT}

RECENT_STEPS = 16
RING = 64  # candidates kept per channel: 5 s at the densest
SHAPE = 32  # samples in a candidate's shape
TEMPLATES = 3  # the usual beat, and two others such as ectopic or paced ones
TIMINGS = 3  # Bass's statistics of a cycle: its length, and the times to its maximum and its minimum
CYCLE_LENGTH, TO_MAXIMUM, TO_MINIMUM = range(TIMINGS)
DELAY_BINS = 50
MATCHED_TAPS = 96
WHITENING_ORDER = 8

TRACK = np.dtype(
    [
        ("channel", "<i8"),
        ("family", "<i8"),
        ("count", "<i8"),  # candidates so far
        ("last_sure", "<f8"),  # s; the last candidate more likely real than not
        ("dead_until", "<f8"),  # s; end of the last flat or missing step
        ("priority", "<f4"),  # log odds added when channels compete to time a beat
        # The envelope of the last steps
        ("step_peak", "<f4", (RECENT_STEPS,)),
        ("step_mean", "<f4", (RECENT_STEPS,)),
        # Statistical templates, learnt from accepted beats
        ("learnt", "<f4"),  # beats
        ("level", "<f4"),  # typical envelope height
        ("polarity", "<f4"),  # -1 to 1
        ("likeness", "<f4"),  # typical correlation with the best template
        ("templates", "<f4", (TEMPLATES, SHAPE)),  # each of unit length
        ("template_share", "<f4", (TEMPLATES,)),
        ("template_level", "<f4", (TEMPLATES,)),
        ("timing_mean", "<f4", (TIMINGS,)),
        ("timing_spread", "<f4", (TIMINGS,)),
        # Delay after the R wave, in seconds
        ("delay", "<f4"),
        ("delay_prior", "<f4"),
        ("delay_width", "<f4"),
        ("delay_votes", "<f4", (DELAY_BINS,)),
        ("delay_voters", "<f4"),
        ("delay_support", "<f4"),  # share of pulses that follow an R wave by `delay`
        ("rival_support", "<f4"),  # the same for the best delay, however implausible
        ("rival_delay", "<f4"),
        # Running quality
        ("mass", "<f4"),  # mean over steps of the candidates' summed probability
        ("sure_mass", "<f4"),  # and of its square
        ("doubt", "<f4"),  # and, over a shorter time, of p (1 - p)
        ("hits", "<f4"),  # share of beats that it saw
        ("extras", "<f4"),  # candidates per beat that were no beat
        ("confirmed", "<f4"),  # share of its sure candidates that another channel saw
        ("muted", "<i4"),  # a better channel of its family speaks for it
        ("jitter", "<f4"),  # s
        # Matched filter of a FAINT channel
        ("taps", "<i4"),
        ("taps_before", "<i4"),  # the R wave
        ("taught", "<f4"),  # beats
        ("mean_beat", "<f4", (MATCHED_TAPS,)),
        ("matched", "<f4", (MATCHED_TAPS,)),
        ("whitener", "<f4", (WHITENING_ORDER + 1,)),
        ("autocorrelation", "<f4", (WHITENING_ORDER + 1,)),
    ],
    align=True,
)

CANDIDATE = np.dtype(
    [
        ("time", "<f8"),  # s, less the channel's delay: when the R wave would have been
        ("own_time", "<f8"),  # s, on its own channel
        ("height", "<f4"),
        ("odds", "<f4"),  # natural logarithm
        ("probability", "<f4"),
        ("likeness", "<f4"),
        ("relative_height", "<f4"),  # against the usual beat: 0.5 is equal
        ("sharpness", "<f4"),
        ("sign", "<f4"),
        ("timing", "<f4", (TIMINGS,)),
        ("shape", "<f4", (SHAPE,)),  # slopes, of unit length
    ],
    align=True,
)


def heart_channels(channels: Sequence[Channel]) -> list[int]:
    """The channels that can show a beat, those that time it best first."""
    leads = shape_leads(channels)
    others = [i for kind in FAMILY for i, c in enumerate(channels) if c.kind == kind and i not in leads]
    return leads + others
