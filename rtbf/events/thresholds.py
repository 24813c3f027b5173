"""Finding and telling apart transmissions: each threshold, with the scene that fixes it."""

# Noise passes the final test about this often. Scene: ten minutes of noise, with no event.
FALSE_ALARM_S = 86400.0
# The final test tries this many gates for each independent cell. Scene: the same.
TRIALS_PER_CELL = 20.0

# The chance that noise makes a box, or a tone, worth the final test. Scene: an 18 ms tag at
# 28 dB-Hz, which needs it high, against the time that the tests take at 2.4 MS/s.
BOX_CHANCE = 1e-7
TONE_CHANCE = 1e-5
# A box must also be this much over the noise, and its strongest eigenvalue this many times the
# rest. Scene: noise that has passed through −15 dB of coupling.
LEAST_EXCESS = 0.4
LEAST_DOMINANCE = 2.0
# A bin whose channels predict each other better than this holds a signal. Scene: the same.
QUIET_BIN = 1.4
# The most seeds that one step tries. Scene: 30 transmissions that all start together.
MOST_SEEDS = 96
MOST_TRANSMISSIONS = 128

# This share of a known transmission's power counts as noise to others in its cells. Scene: a
# 50 dB source that moves at 20°/s, which must leave no ghost.
LEAK = 0.01
# A response that keeps less than this share once others are nulled is one of them.
LEAST_KEPT = 0.01

# A transmission is off when it is this far under its level. Scene: hops to the next channel.
OFF_SHARE = 0.1
# Beside other energy it must show this share. Scene: a strong neighbour's key clicks.
OFF_SHARE_IN_COMPANY = 0.3
# What is this much louder is another. Scene: a hop that lands on the faint skirts of the last.
LOUDER = 16.0
# The evidence, in nats, for a start or an end. Scene: a carrier at 27 dB-Hz.
SURE_NATS = 10.0
# A silence ends it after this share of its length so far, within these bounds. Scenes: on-off
# keying, a hopper that returns after one hop, speech, and pauses of 0.25 s.
HANG_SHARE = 0.25
HANG_S = (0.003, 0.15)

# Its core is the bins within this of its peak. Scene: FM stations 12.5 kHz apart on one mast.
CORE_SHARE = 0.01
# Its core, and its skirts, end where the spectrum rises by this much again. Scene: the same.
VALLEY_RISE, SKIRT_RISE = 3.0, 10.0
# A cell is its own if no more than this share of the power has another response. Scene: stations
# 10° apart on a small circle, which differ by 0.07.
IMPURITY = 0.02

# Responses nearer than this come from one place. Scene: stations 6° apart, which differ by 0.026.
SAME_PLACE = 0.01
# Parts that key up together this near in frequency are one. Scene: a sensor's ±60 kHz FSK.
WIDEST_SHIFT_HZ = 200e3
# What is this much weaker than a transmission from the same place is its splatter if it is near,
# or keys up with it. Scenes: AM under its carrier, and hard keying at 60 dB.
SPLATTER_SHARE, SPLATTER_HZ = 0.02, 5e3
# What leaves a frequency for the next sooner than this is sweeping. Scene: chirps.
SWEEP_S = 0.005

# A receiver's mirror image is weaker than this. Scene: 1 dB and 5° of I/Q imbalance.
IMAGE_SHARE = 0.02

# A carrier that stays at exactly 0 Hz for this long is the receivers' DC, unless the bins beside it
# hold this share of its power. Scene: FM on the very centre, beside a DC offset.
DC_S, DC_RIPPLE = 0.5, 0.003
# So is a shorter one that is no stronger than this. Scene: 8-bit samples, in visits of 0.1 s.
FAINT_DC = 4.0
# What is this coherent with another in the same bins is its echo. Scene: 100 kHz of noise by two
# paths, 12 µs apart.
ECHO_COHERENCE = 0.6
# A bearing is taken while the response stays this near to the first. Scene: a turn at 20°/s.
STILL = 0.004
# No response is known better than this, and from one transmission to the next it must change by
# more than the second figure to have moved. Scene: 60 dB talkers with pauses of 7 s.
LEAST_ERROR, LEAST_MOTION = 1e-5, 1e-3
# Motion is measured over about this long, and explains no more than this angle between responses.
# Scene: a mobile at 2°/s that is silent for 7 s.
MARK_S, FARTHEST_DRIFT = 2.0, 0.35
# The share of a computed change of response that is wrong, and the most. Scene: a 90° turn during
# a silence, with 4° errors and −18 dB coupling.
MODEL_ERROR_SHARE, MODEL_ERROR = 0.4, 0.2
# Channels' delays differ by about this much, which changes a response from hop to hop. Scene: hops
# over 2 MHz, through cables that differ by a metre. It explains no more than the second figure.
DELAY_ERROR_S, MOST_DELAY_DOUBT = 5e-9, 0.03
# A response is not worked out anew until the array has grown by this many wavelengths.
SAME_SIZE_WL = 0.005
# Transmissions this near are on one channel. Scene: crystals that are 5 ppm off at 430 MHz.
SAME_CHANNEL_HZ = 4e3
# Responses with errors above this must fit more closely to join two channels. Scene: faint tags
# 25° apart, on frequencies of their own.
VAGUE = 0.01
# A track is an emitter's if it is this near, beyond its noise. Scene: talkers 10° apart.
TRACK_SLACK_DEG = 4.5
# An event with this share of its power from elsewhere is flagged. Scene: two at once on 3 channels.
OVERLAPPED = 0.1
# Signals that share cells may be this much correlated. Scene: two FSK senders on one carrier.
CORRELATION = 0.5
# A transmission has at least this much SNR, summed over its cells. Scene: what is left of one
# once the true owner of its cells is found.
LEAST_ENERGY = 25.0
FORGET_S = 7 * 86400.0
# Until its speed is known, a beacon's response may turn this fast, in radians a second, for this
# long. Scene: a tag that moves at 4°/s, against two like senders 10° apart.
FIRST_SPEED, FIRST_SPEED_S = 0.08, 2.0
