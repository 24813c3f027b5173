"""The unit that drivers send."""

from collections.abc import Iterable
from dataclasses import dataclass

from rtbf.ndarrays import Samples
from rtbf.stream.route import Pose

# These flags mark the instant at which their block starts. Any other describes the whole block.
EVENT_FLAGS = frozenset({"gap", "retuned", "new_phase"})


def lasting(flags: Iterable[str]) -> tuple[str, ...]:
    """Return those of a block's flags that also hold for a later part of it."""
    return tuple(flag for flag in flags if flag not in EVENT_FLAGS)


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive snapshots from one tuning of a source.

    `samples` is integer of shape (snapshots, channels, 2) or complex of shape
    (snapshots, channels), in any type that SigMF names and with any strides. It is sent without a
    copy, so a driver must not write to it afterwards.

    `sample` is the index of the first snapshot within `stream`: skipping ahead reports a loss.
    A new `stream` means that the source started again. A driver may leave it empty.
    `flags` are passed on to the frames that the block falls in. `gain_db` is the receivers' gain,
    where the driver knows it, and `steering_deg` is the (azimuth, elevation) of analog subarrays,
    where the driver steers them. `lo_offset_hz` is how far `center_hz` has been tuned from the
    centre that the user named, on which bands are placed. `pose` is where the array stands and
    which way its boresight points, where a recording says so.
    """

    samples: Samples
    sample: int
    sample_rate_hz: float
    center_hz: float
    bits: int | None = None
    utc_ns: int | None = None
    flags: tuple[str, ...] = ()
    stream: str = ""
    end: bool = False
    gain_db: float | None = None
    steering_deg: tuple[float, float] | None = None
    lo_offset_hz: float = 0.0
    pose: Pose | None = None

    @property
    def snapshots(self) -> int:
        """How many snapshots it holds."""
        return len(self.samples)

    @property
    def channels(self) -> int:
        """How many channels it holds."""
        return self.samples.shape[1]
