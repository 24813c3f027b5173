"""Accepting a reference and choosing a model: each threshold, with the scene that fixes it."""

# A reference must be this strong on every channel, and its phases this steady across its spectrum.
# Scenes: a weak beacon, and one with a strong late echo.
LEAST_SNR_DB = 3.0
WORST_VARIATION_DEG = 10.0

# Another source may have this share of the reference's power. It then moves phases by under 2°.
# Scene: a weak signal beside the reference.
OTHERS_SHARE = 0.03

# Above this SNR, what differs between channels is their distortion and no longer their noise.
# Scene: unequal filters under a strong, wide reference.
NOISE_SHOWS_SNR = 1e4

# A tone says nothing of delay, and would hide what does. So the strongest bins are left out, and
# what remains must be spread over a fair number. Scene: a tone as the reference.
TONE_BINS = 32
LEAST_LAG_BINS = 24

# Noise alone exceeds this many times its rms once in 10^13 lags. Scene: noise, which is no slip.
LAG_SIGNIFICANT = 5.5

# A slip's peak must stand this far above all that is nearer to no slip, and above any echo's.
# Scene: echoes and several sources, which are no slip.
NEARER_SHARE = 0.6
ECHO_SHARE = 0.3

# A delay this small turns the phase at the band's edge by half a degree, and one within so many
# sigmas is not there. Scene: delays that are whole or absent, which need no filter.
NEGLIGIBLE_SAMPLES = 0.003
DELAY_SIGNIFICANT = 3.5

# Noise within this of the mean is stored as even. Scene: equal receivers, measured briefly.
EVEN_NOISE_DB = 0.5

# An analog subarray must get this share of its peak amplitude, or its own errors rule its phase.
# Scene: a beacon in the subarrays' sidelobe.
IN_THE_BEAM = 0.3

# An order of cables is named if it takes the misfit down to a share of it. A misfit that is less
# than clear could have other causes, and must be explained more closely. Scenes: two swapped cables
# of a circle, and a coupled circle that is cabled rightly.
LEAST_MISFIT_DEG = 1.0
CLEAR_MISFIT_DEG = 6.0
EXPLAINED_SHARE = 0.4
CLOSELY_EXPLAINED_SHARE = 0.12

# A richer model is taken if it leaves this share of the error, and that error was worth removing.
# Scenes: a coupled array, and one with only gains.
BETTER_SHARE = 0.7
NEGLIGIBLE_DEG = 0.3

# References that disagree by more, in phase or in delay, cannot belong together. Scene: a radio
# that restarted between two angles.
WORST_RESIDUAL_DEG = 45.0
RESTART_SAMPLES = 0.5

# Gains that have moved by less than this, or than so many times what the pilot can tell, have not
# moved. Scene: a gap after which the phases are as before.
LEAST_CHANGE_DEG = 0.5
CHANGE_SIGNIFICANT = 3.0

# In a moment of a turn, the beacon must stand this far above all else on each channel. Scene: a
# pulsed beacon, whose silences must be left out.
BEACON_ALONE = 5.0

# The likeness of their phases from which moments in one sector, and neighbouring sectors, are of
# one transmitter. Scene: another that is heard now and then between the beacon's pulses.
LIKE_ITS_SECTOR = 0.95
LIKE_ITS_NEIGHBOUR = 0.85

# References that fit best with every azimuth turned by this much get a warning, and by this much
# are refused. Scenes: a roof with a scatterer, and a beacon's bearing that is typed wrongly.
ODD_TWIST_DEG, WORST_TWIST_DEG = 4.0, 15.0

# From nearer than this, a GPS's few metres turn a beacon's bearing by too much. Scene: a drive-by.
NEAREST_BEACON_M = 30.0

# The rest judge whether samples fit their array. The scenes are those of tests/calibrate/faults.py:
# each fault at random sizes, and healthy arrays with errors of 5°, coupling and an echo.

# A source with under this share of the first one's power is passed over. A source's vector is
# judged if noise makes up less than this share of it. Scene: a weak source, in a short frame.
LESSER = 0.08
CLEAR = 0.02

# A vector is no plane wave if it misses all by this share, and by so many times what is left once
# a cable is put right. An echo changes sizes as much as phases. So it is none either if it misses
# by many times what its uneven sizes account for, or by fewer times beyond what echoes often do.
# Several sources' vectors have such a pair too. Scenes: swapped cables, against the healthy arrays.
NO_WAVE, OVER_RECABLED = 0.06, 8.0
OVER_RIPPLE, BY_ECHOES = (60.0, 6.0), 0.22
NO_WAVE_AMONG_SEVERAL = 0.17, 20.0

# A mistake of cabling is named if it leaves this share of the miss. Scene: swapped cables.
RECABLED = 0.4

# Where elevation is not measured, a source may yet be this high. Scene: a drone by a circle.
HIGHEST_SOURCE_DEG = 45.0

# Waves are not fitted if a signal at the edge of the spectrum has this much other rms phase than
# one in the middle. Scene: a sample rate that is a tenth of the frequency.
WIDEST_BAND_RAD = 0.25

# A channel is weak with this share of the median's signal, if the rest miss a plane wave by less
# than this: on a few of them, and on many. Scenes: a channel 25 dB down, against one
# in the fade between two equal paths.
WEAK = 0.03
PLAIN = (0.08, 0.25)

# Two channels are twins if they differ by this share of what others do. Scene: a copied channel.
TWINS = 0.01

# An image shows if its removal lowers the logarithm of a band's determinant by this much. Then come
# its usual amplitude and its greatest. Scenes: images 20 to 50 dB down, and AM on the centre.
IMAGE_SHOWS = 0.05
USUAL_IMAGE, WORST_IMAGE = 0.03, 0.2

# One source is followed through parts of the spectrum, or of time, if the next eigenvalue is under
# this share of it, and if its vectors in neighbouring parts have this likeness. Its phases ramp if
# their variance is so many times that by chance, and its sizes change by under this share of it.
# Scenes: unequal delays and a drifting LO, against late echoes and moving sources.
ALONE, SMOOTH = 0.5, 0.6
RAMP_SIGNIFICANT = 10.0
LEVEL_SHARE = 0.03

# The rms phase from which delays, at the edge of the spectrum, and drift get their flags.
DELAY_RAD, DRIFT_RAD = 0.035, 0.05

# Delays that are found blindly may be out by this share. Scene: two sources on one frequency.
DELAY_ERROR = 0.05

# An eigenvalue is a ghost up to so many times the share that delays or drift account for.
SMEAR = 2.0

# Noise is common if it misses the same level and phase on every channel by less than this share.
# Where that is also a direction, it must be this faint. Scenes: a circle with gain errors, and a
# line with a source straight ahead.
COMMON = 0.1
FAINT_COMMON = 0.8

# From so many channels on, a few that have slipped are left out, and the rest give bearings.
# Scene: a panel of 24 with three bad elements.
MANY_CHANNELS = 12

# A frame is worth a look if its covariance differs from the last one's by this share of its
# square. Scene: a phase that has drifted by 20° on half of the channels.
NOVEL = 0.04

# A silent channel may be in a fade if the others' sizes vary by this share of their power. Scenes:
# two equal paths, against a loose cable with gains that differ by 1 dB.
FADE_RIPPLE = 0.025
