"""Warnings and reasons that other rules act on. They are stored, so their words must last."""

BY_CHANCE = "weak evidence: it may be chance"
LOST_IN_NOISE = "fewer than two stations are unclipped and above the noise"
FOLLOWED = "strong arrivals follow at once, and the size leaves them out"
AT_ONE_INSTANT = "it reached the stations at one instant, like an electrical spike"
