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
