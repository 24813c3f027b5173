"""Finding bursts, and emitters in a spectrum: each threshold, with the scene that fixes it."""

# Heights are in standard deviations of the runs that are below the mean, from their own mean. For a
# normal distribution these two are 5.8 and 3.7 of its standard deviations above its mean. Scenes:
# noise, which must not be gated, and a burst of 1% below the noise.
HEIGHT_TO_OPEN = 11.0
HEIGHT_TO_KEEP = 7.5

# A scatter measured on this many wiggles doubles the height needed to open, and on fewer than the
# second nothing opens. Scene: narrow noise in a short frame.
DOUBT = 12.0
FEWEST_WIGGLES = 8

# A steady signal's peaks stay within so many times the slow wander of the rest, and a rise of under
# 5% in power is never a burst. Scene: steady signals, which must not be gated.
SWELL = 25.0
LEAST_RISE = 1.05**0.25

# For each test of each bin. Scene: noise, which must list nothing.
FALSE_ALARM = 1e-10

# Real receivers share a little of their noise. Scene: a real receiver's floor.
LEAST_COHERENCE = 0.08

# A gap of up to so many bins may lie within an emitter, but a dip to this share of the power on
# both sides is a gap. Scenes: an LTE carrier with its notch, and neighbouring channels.
NOTCH_BINS = 4
VALLEY = 0.03

# Cosines between signatures. Scenes: adjacent emitters at different bearings, and one wide one.
ALIKE, SAME = 0.9, 0.998

# At this coherence a signal is as strong as the noise. So much of a fainter signature must show in
# a gap for it to be closed. Scene: a faint, wide emitter, which must be listed once.
FAINT = 0.5
SHOWING = 0.2

# What is this far below the strongest bin may be the window's sidelobes. Scene: one very strong
# tone.
LEAKAGE = 1e-8

# The weight of a new estimate, once there have been several, and the share of their bins that two
# sightings of one emitter have in common. Scene: a drifting tone, which must keep its id.
SMOOTHING = 0.25
SAME_SLICE = 0.5
