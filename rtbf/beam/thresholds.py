"""Parting emitters and keeping the wanted one: each threshold, with the scene that fixes it."""

# A mode is a source from this many times the noise. Scene: channels whose noise differs by ±2 dB.
NOISE_MARGIN = 2.0

# Chance is allowed this many variances, and this many sigmas. Scene: two steady Gaussian sources
# for thousands of frames, which must seem neither to change nor to differ.
CHANCE_VARIANCES = 12.0
CHANCE_SIGMAS = 6.0

# A frame is as the last ones were while a source leaks under this share of the noise, and the
# noise's own squared change is under the second. Scene: monopulse beside a jammer that creeps.
STILL_LEAK = 0.01
STILL_NOISE = 0.05

# Until more is known, a matched beam on one emitter has about this gain to another. Scene: two
# Gaussian signals of like power, which must be flagged, and 20 dB apart, which must not.
USUAL_LIKENESS = 0.3

# Two outputs are one emitter that moves, or is wide, if they are this coherent within cells and
# their responses this alike; or if their weaker mode is under this share of the stronger, and as
# coherent as a leftover. But unless the coherence times the bins that they fill is this large, or
# their ratio is this near a line, they are two that beat. Scenes: a jammer at 20°/s, wide or a
# carrier, on two channels and on sixteen; AM under a carrier 15 Hz away.
ONE_EMITTER_COHERENCE = 0.1
LEFTOVER_COHERENCE = 0.6
ONE_EMITTER_LIKENESS = 0.7
ONE_EMITTER_SHARE = 0.1
BROAD_BINS = 40.0
STRAIGHT = 0.9

# A source is uneven noise if it is under this many times what the channels cannot predict of each
# other, and under this share of its power over the noise. Scenes: one receiver 10 dB noisier than
# the rest, or 25 dB quieter; a faint signal beside a jammer on three channels.
OWN_NOISE = 1.2
OWN_NOISE_SHARE = 0.4

# An output holds a signal from this share of its noise. Scene: a 15 dB packet that fills 2% of a
# frame, on two channels.
ON_AIR_SHARE = 0.1

# The share of a nominal response that is taken to be wrong where too few channels are spare to
# measure it: about 5° rms. Scene: two Gaussian sources on three elements with 3° errors.
ASSUMED_MISFIT = 0.008

# A plane wave is proven when a span at random would fit it so well this seldom. Scene: AM under a
# carrier 15 Hz away, in its first frames.
BY_CHANCE = 3e-5

# A plane wave that may be this wrong on each axis is no guide, and a direction is allowed to be so.
# Scene: the real sweeps of four elements, from their covariances alone.
ROUGH_VARIANCE = 0.04

# Shares of a response that the best plane wave leaves over: so little that it needs no second
# opinion, so much that the array is flagged, and the most that is still a guide. Scenes: a jammer
# on a grating lobe; 15° errors against random phases; the real sweeps of four elements.
CLOSE_MISFIT = 0.02
FLAGGED_MISFIT = 0.15
WORST_MISFIT = 0.6

# A matched beam's power gain to a source: in the beam (0.57 beamwidths off), the least that is
# looked into, and off its centre. Scenes: a lone signal at the half-power point, which is kept,
# and a lone jammer 0.8 beamwidths off, which is not; the real sweeps; an interferer 2 dB down.
IN_BEAM = 0.4
LEAST_LIKENESS = 0.2
OFF_CENTER = 0.7

# What fits no plane wave is not wanted, if it has under this share of another's power in the beam.
# Scene: the real sweeps, whose filtered noise passes for signals.
DREGS_SHARE = 2e-3

# A silent emitter keeps the beam from one never heard with it, if it matches better by this much.
# Scenes: a jammer that starts between packets; a station that comes back from a step away.
SILENT_LEAD = 0.15

# Of two on the air, another takes the beam when it matches better by this much, or is stronger by
# this much. Scene: two equals, which must not share a beam.
TAKE_OVER_LIKENESS = 0.02
TAKE_OVER_DB = 2.0

# Interference is flagged when it costs this much, as a ratio of powers, or when the doubt about it
# is over this share of the signal. Scenes: a jammer 2° from the signal; two like Gaussian signals.
FLAGGED_COST = 10.0
FLAGGED_LEAK = 0.03

# A beam is deaf where its channels hear under this share of their best. Scene: quadrants at 90°.
DEAF_SHARE = 1e-3

# A beam with no source of its own holds a signal from this share of its noise. Scene: channels
# whose noise differs by ±2 dB.
FAINT_SHARE = 0.3

# A track is a source's from this likeness. Scene: an array with 15° errors.
TRACK_LIKENESS = 0.7

# Two responses that were found in different ways are one emitter's from this likeness.
# Scene: a narrow jammer in the
# main lobe, beside a narrow signal in another sub-band.
SAME_EMITTER_LIKENESS = 0.9

# From one frame to the next, an emitter's response may move by this squared sine. Scenes: a faint
# jammer at 20°/s; a jammer 30° away that starts as a packet ends, which is another emitter.
FRAME_STEP = 0.05

# Two sources are not yet parted while this share of one may be in the other's output. Scene: a
# jammer's leftovers, whose wandering must not upset the wanted signal.
UNSETTLED = 0.01
