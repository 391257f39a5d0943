"""An input with nothing connected is not always constant: its last bit or two may flicker."""

import math

import numpy as np

from bedside.engine.kernel import lean_reduction

MOST_COUNTS = 4  # from the lowest sample to the highest
# Mean squared jump over the variance. 2 if each sample is new; far less behind an amplifier's filter.
LEAST_ROUGHNESS = 1.3


@lean_reduction
def dithers(values: np.ndarray) -> bool:
    low, high, count = math.inf, -math.inf, math.inf  # a count is the smallest jump
    total = power = jumps = 0.0
    for i in range(1, len(values)):
        value, jump = float(values[i] - values[0]), float(abs(values[i] - values[i - 1]))
        low, high, count = min(low, value), max(high, value), min(count, jump if jump else math.inf)
        if high - low > (MOST_COUNTS + 0.5) * count:
            return False
        total, power, jumps = total + value, power + value * value, jumps + jump * jump
    return jumps > LEAST_ROUGHNESS * (power - total * total / (len(values) - 1))
