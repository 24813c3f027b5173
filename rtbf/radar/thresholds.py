"""Finding echoes: each threshold, with the scene that fixes it."""

# Echoes are cut out of the background's samples while this share of them is left. Scene: several
# strong targets in an adapted beam.
LEAST_QUIET = 0.25

# A reference pulse stands this far over the likelihood-ratio test's threshold. Scene: a silent
# reference channel.
CLEAR_REFERENCE = 4.0

# A dwell is searched again if its own background gives a beam that is this much better. Scene: a
# jammer that starts late.
WORTH_REPEATING = 1.1

# So it is if echoes have moved the mean that was taken for DC, by this many variances. Scene: a
# strong target with no Doppler shift.
FALSE_DC = 10.0

# One dwell in so many starts unadapted. Scene: a target that was once missed, and has since been
# cancelled as a jammer.
AFRESH_EVERY = 8

# A direction is in the main beam while a matched beam keeps this power gain to it. Scene: an echo
# in a sidelobe.
MAIN_LOBE = 0.06

# Real sidelobes may be this much over their design, and in Doppler are never under this amplitude.
# Scene: one strong echo, whose sidelobes are no targets.
SIDELOBE_MARGIN = 1.25
DOPPLER_FLOOR = 0.01

# Cells count as independent while a cell shares this much of its power with so many on one side.
# Scene: noise, whose false alarms must come at the rate asked for.
UNLIKE, NEIGHBOURS = 0.06, 16
