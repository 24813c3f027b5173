"""The unit that drivers send."""

from dataclasses import dataclass

from rtbf.ndarrays import Samples


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive snapshots from one tuning of a source.

    `samples` is integer of shape (snapshots, channels, 2) or complex of shape
    (snapshots, channels), in any type that SigMF names and with any strides. It is sent without a
    copy, so a driver must not write to it afterwards.

    `sample` is the index of the first snapshot within `stream`: skipping ahead reports a loss.
    A new `stream` means that the source started again. A driver may leave it empty.
    `flags` are passed on to the frames that the block falls in.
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

    @property
    def snapshots(self) -> int:
        """How many snapshots it holds."""
        return len(self.samples)

    @property
    def channels(self) -> int:
        """How many channels it holds."""
        return self.samples.shape[1]
