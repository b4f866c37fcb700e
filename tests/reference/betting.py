"""What one round pays a bet that lesser <= greater + shift."""

import numpy as np


def payout(lesser, greater, shift, stake, clipped, wealth):
    """The factor on its wealth, from each side's fresh runs. The bet ends when that reaches 1."""
    pairs, factor = min(len(lesser), len(greater)), 1.0
    for low, high in zip(*(np.array_split(own, pairs) for own in (lesser, greater)), strict=True):
        gain = stake * (high.mean() - low.mean() + shift)
        assert clipped or gain >= -0.9 - 1e-12, "a loss within the range was clipped"
        factor *= 1 + (np.clip(gain, -0.9, 0.9) if clipped else gain)
        if wealth < 1 <= wealth * factor:
            break
    return factor
