"""Starting, following and ending tracks: each threshold, with the scene that fixes it."""

# A detection may belong to a target within this many variances of it. Scene: one source for
# thousands of frames, which must keep its id.
GATE = 25.0

# Real bearings wander by more than any formal sigma, so a gate is at least 2° wide either way.
# Scene: a real capture of two channels.
SLACK_VAR = 2.0**2 / GATE

# A target heard in the last few frames has more likely turned or scattered than been replaced.
# Scenes: a manoeuvre, and scatter that sets in late.
FRESH_SLACK_VAR = 7.0**2 / GATE
FRESH_FRAMES = 3

# Until it has seen how its detections scatter, such a target allows more still. Scene: scatter far
# beyond the stated sigma, from the first frame.
YOUNG_SLACK_VAR = 15.0**2 / GATE
YOUNG_HITS = 12

# The most that an unseen turn, and the filter's own doubt, may widen a gate. Scene: a source that
# stops amid false alarms.
TURN_SLACK_DEG = 10.0
WIDEST_VAR = 30.0**2 / GATE

# What is assumed of a new source's rate, and of its step from one detection to the next. Scenes: a
# fast source in long frames, and two beacons that take turns.
FIRST_RATE_DEG_S = 30.0
FIRST_STEP_DEG = 10.0
FIRST_STEP_AFTER_SILENCE_DEG = 4.0

# A target outlasts this many frames, and this many of the silences that it is known to keep. Scene:
# a beacon that pulses every few seconds.
PATIENCE = 3.5
LONGEST_SILENCE_S = 12.0

# A target moves to another lobe when that has been the finder's choice this often, on balance.
# Scenes: detections that jump between lobes, and a track that began on the wrong one.
LOBE_VOTES = 16

# The odds that a candidate needs, for each recent stray that might have begun one like it. Scene: a
# false detection in every frame.
BIRTH_ODDS = 2000.0

# A stray in the first frames is taken to be as rare as one in this many. Scene: a steady source,
# confirmed in the frames asked for.
QUIET_FRAMES = 100

# Within this many of its variances, a candidate cannot be told from a confirmed target. Scene:
# scatter beyond the stated sigma.
SAME_TARGET = 9.0

# A source that holds its course earns a process noise this much lower than it started with. Scene:
# a still source, which must be averaged.
CALMEST = 1e-4

# The innovations' running mean, squared and in units of its own variance, that proves a turn: over
# the filter's whole memory, and over the last few frames. Scene: a manoeuvre.
TURN = 9.0
SHARP_TURN = 18.0

# How fast scatter is learned, and the most that one detection may then exceed the expected variance
# by. Scenes: scatter that sets in late, and one stray.
LEARNING_RATE = 0.05
OUTLIER = 50.0

# So many detections at the start are taken at face value. Scene: gross scatter from the first
# frame.
FIRST_LESSONS = 6

# How far apart two sources may be and still blend, or a strong one hide a weak one. Scene: two
# sources that cross, on a small array.
BLEND_DEG = 30.0
MASK_DEG = 15.0

# With this share of the pair's power, a source's bearing is hardly pulled by the other. Scene: a
# strong source that crosses a weak one.
DOMINANT = 0.85

# A target that is on for less of the time than this is a beacon, whose absence needs no reason.
# Scene: two beacons that take turns.
STEADY_DUTY = 0.35

# A difference of this many variances is not chance. Scene: a source that stops beside another.
CLEAR = 9.0

# How long two sources may stay blended and keep their ids. Scene: a slow crossing.
LONGEST_PASS_S = 30.0

# What is assumed of a new echo's speed. A speed from the Doppler shift is then believed within so
# many variances of that from the ranges. Scene: a speed that the Doppler shift folds.
FIRST_SPEED_M_S = 1000.0
SPEED_AGREES = 16.0

# No filter's doubt widens a gate beyond this share of the whole span. Scene: a target seen in half
# its dwells, among false echoes.
WIDEST_SHARE = 0.25

# A heading's error is much the same for so long. One that is this much worse than just after a
# report is stale. Scene: street corners of 3 s, with a GPS that reports once a second.
HEADING_LASTS_S = 0.5
STALE_HEADING = 1.5

# A track keeps a frame's flags until it has been heard so often without any. Scene: a track that
# began while the pilot was awaited.
DOUBT_LASTS_HITS = 8
