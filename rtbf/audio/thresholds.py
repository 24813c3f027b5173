"""The tuned numbers of this folder, each with the scene that fixes it."""

# Filters. Kaiser's formula is a few dB hopeful for short ones, and 70 dB is promised.
REJECTION_DB = 82.0
# How much of its width a stream is flat over. An RTL dongle's is about the same, and a filter that
# is flat to 0.9 costs twice as much.
FLAT_SHARE = 0.8

# The gain. A burst's peak is put at TARGET: rtl_433 ignores what is 12 dB under full scale, and the
# 6 dB that are left hold the later peaks of a packet at 10 dB SNR.
TARGET, CEILING = 0.5, 0.98
# Longer than a transmitter takes to key up, and well inside a stream's 20 ms of latency.
GAIN_AHEAD_S = 0.004
# A peak this many times the recent ones starts a burst. Noise's own peaks differ by less.
ONSET_RATIO = 1.4
# What counts as recent: the longest gap within an on-off keyed packet, and one between words.
PACKET_PAUSE_S, SPEECH_PAUSE_S = 0.1, 1.0
# A level that has stayed under this share of TARGET for so long has faded, and is brought back.
FADED_SHARE, FADED_S, RECOVERY_DB_S = 0.7, 2.0, 20.0

# The squelch judges so many independent samples at a time, over no less than SQUELCH_S.
SQUELCH_SAMPLES, SQUELCH_S = 128, 0.008
# Standard deviations by which an envelope is steadier than noise's, to open and to stay open.
# Twenty minutes of noise do not open it. Narrow FM holds it open from 5 dB.
STEADY_OPENS, STEADY_STAYS = 4.8, 3.0
# The strongest bin over the median bin, likewise. A carrier as strong as the noise opens it.
PEAK_OPENS, PEAK_STAYS = 40.0, 24.0
# How long it stays open: through a flutter of a carrier, or between words where there is none.
CARRIER_HANG_S, SPEECH_HANG_S = 0.04, 0.7

# What is slower than this is a tuning error in FM, and the carrier in AM. 512-baud paging, with its
# long runs of one level, needs the first to be low.
FM_LOWEST_HZ, AM_LOWEST_HZ = 1.0, 30.0
