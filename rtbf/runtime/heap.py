"""Keeping the memory of one block for the next."""

import numpy as np

_KEPT_BYTES = 16 << 20


def keep_freed_blocks() -> None:
    """Have glibc reuse freed blocks, where it would give them back and fault them in again.

    Once it has freed an allocation this large, it keeps twice as much. Elsewhere this does nothing.
    """
    np.empty(_KEPT_BYTES, np.uint8)
