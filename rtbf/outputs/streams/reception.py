"""How a streamed beam is doing, in words, since its listener sees none of its frames."""

import logging
from collections import Counter, defaultdict
from itertools import accumulate

from rtbf.stream.frame import BeamReport

log = logging.getLogger(__name__)

_WORRYING_S = 0.5  # in all. Less is a transmitter starting or stopping
_MEANINGS = {
    "unparted": "an interferer is too like its signal to be nulled cleanly",
    "interference": "it lets interference in. Let it adapt",
    "misfit": "the samples do not fit the array. Calibrate, or listen blind",
    "off_center": "its signal is well off where it points",
    "deaf": "the array cannot hear where it points",
}


class Reception:
    """Tallies a beam's reports, and warns once of each flag that matters."""

    def __init__(self) -> None:
        self._frames = 0
        self._heard: Counter[int] = Counter()  # frames, by whole dB of SINR
        self._flagged_s: defaultdict[str, float] = defaultdict(float)

    def note(self, report: BeamReport, seconds: float) -> None:
        """Take the report of a frame of that length."""
        self._frames += report["sinr_db"] is not None or "no_signal" in report["flags"]
        if (sinr_db := report["sinr_db"]) is not None:
            self._heard[round(sinr_db)] += 1
        for flag in _MEANINGS.keys() & report["flags"]:
            if self._flagged_s[flag] < _WORRYING_S <= self._flagged_s[flag] + seconds:
                log.warning("Beam %s is flagged %s: %s.", report["name"], flag, _MEANINGS[flag])
            self._flagged_s[flag] += seconds

    def text(self) -> str | None:
        """Return a closing line, if there has been a frame."""
        if not (heard := self._heard.total()):
            return "The beam found no signal." if self._frames else None
        levels_db = sorted(self._heard)
        below = accumulate(self._heard[level_db] for level_db in levels_db)
        median_db = next(
            db for db, count in zip(levels_db, below, strict=True) if count >= heard / 2
        )
        share = f"{heard:,} of {self._frames:,} frames"
        return f"The beam had a signal in {share}, at a median SINR of {median_db} dB."
