"""Counting sources and stating their doubt: each threshold, with the scene that fixes it."""

import math

# Real receivers share a little noise, so an eigenvalue must top its statistical limit by this
# share. Scene: a Pluto with nothing on the air.
SHARED_NOISE = 0.02

# Channels of equal power may differ in noise by this factor, a little over ±2 dB. Scene: uneven
# noise, with and without a source.
UNEVEN_NOISE = 3.0

# An eigenvector with this share of its energy in one channel may be that channel's noise. Scene:
# one channel far noisier than the rest.
ONE_CHANNEL = 0.6

# With fewer snapshots the eigenvalues say too little about the noise, and the fit's residual gives
# it. Scene: two targets in one radar snapshot.
FEW_SNAPSHOTS = 5.0

# The search assumes array errors of about 3°. Scene: a weak source beside a strong one, whose
# errors would otherwise take up the weak one's direction.
SEARCH_ERROR = 0.003

# An eigenvalue this far below the first may be the receiver's distortion. Scene: one very strong
# source on a real receiver.
FAINT = 3e-4

# A wave must have this share of its response to itself, as it has a tenth of a beamwidth away.
# Scene: gain and phase errors, which two close waves would fit.
DISTINCT = 0.02

# A phase gap a little under half a beamwidth. Array errors seldom part one source's waves so far.
# Scene: a weak source half a beamwidth from a strong one.
RESOLVED = 0.62

# The share of the signal that an echo must explain, and the share if the fit then is perfect.
# Scenes: phase errors that must make no ghost, and an echo at any phase.
ECHO, CLEAN_ECHO = 0.03, 0.001

# The most that a perfect fit leaves of what was unexplained before. Scenes: the same two.
CLEAN_FIT = 0.02

# Two waves this close may be one that moves: 3°, but from a tenth to a third of a beamwidth.
# Scenes: a source that moves within a frame, and a pair half a beamwidth apart.
MOTION_RAD = math.radians(3)
LEAST_GAP, MOST_GAP = 0.15, 0.53

# A source whose spread has more of its power is fitted as several waves, because its first
# eigenvector no longer marks it. Scene: a source several beams wide.
WIDEST_SPREAD = 0.25

# The share of an eigenvector that may always lie outside a spread, and the most that ever may.
# Scene: a broadcast that fills the band, on a circle with errors.
LEAST_MISS, MOST_MISS = 0.01, 0.4

# A spread with less than this share of a source's power leaves its eigenvector nearly alone. Scene:
# a second source about as strong as the first one's spread.
ALIKE = 0.1

# Other sources' responses can absorb most of a spread, so a band may be this much wider than shows.
# Scene: a second source above a spread.
ABSORBED = 8.0

# Two waves that stand in for a flat band lie 0.58 of its width apart, and more lie closer. Scene: a
# source several beams wide.
BAND_GAP = 0.7

# A spread that is left out turns other sources' vectors by about this much of its share of power.
# Scene: a source beneath a spread, whose sigma must cover its error.
PULL = 0.5

# A lobe this much less likely, in natural logarithms, is ruled out: wrongly, under once in 1,000.
# Scene: a near grating lobe at a falling SNR.
RULED_OUT = 5.0

# Directions within this phase gap are on one lobe. Scene: a long baseline, each of whose lobes is
# listed once.
SAME_PHASE_RAD = 0.3

# Uneven amplitudes do not move one source, but they hint at an echo, or at errors of phase that no
# fit can see. They count by this share. Scene: an echo that three elements cannot resolve.
SINGLE_GAIN_HARM = 0.25

# Costs this close, as a share of the margin that rules a direction out, are a tie. Scene: exact
# grating lobes, which must not swap with the noise.
TIE = 0.002

# A scene may be a crowd if it has so many channels and eigenvalues, and takes nearly as many waves,
# or if its misfit, times its count of waves, is this much. It is one if the crowd's fit finds more
# waves, or if there were this many already.
# Scenes: thirty weak sources on 24 scattered antennas, and six strong ones there with errors of 8°.
CROWD_CHANNELS = 10
CROWD_WAVES = 3
CROWD_MISFIT = math.radians(35) ** 2
CROWD_FULL = 14

# A crowd's fit is weighted as if this share of the power were added as noise. It tries peaks that
# stand so many deviations above what is left, and reports sources that then stand so many above
# their own error. Scenes: the same thirty, with and without array errors, and a hundred.
CROWD_LOADING = 0.1
CROWD_PEAK = 3.0
CROWD_SIGNIFICANT = 5.0
