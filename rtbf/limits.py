"""The largest things that rtbf accepts. Anything beyond is refused before memory is taken."""

MAX_ELEMENTS = 2048
MAX_BANDS = 256
MAX_BEAMS = 64
MAX_STREAMS = 64
MAX_BLOCK_BYTES = 128 << 20
MAX_FRAME_BYTES = 1 << 30
MAX_TEXT_BYTES = 16 << 20
