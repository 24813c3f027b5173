"""The error of a moving station's heading, which all of a frame's bearings share."""

import math

from rtbf.stream.frame import Detection
from rtbf.track.thresholds import HEADING_LASTS_S, STALE_HEADING


class HeadingError:
    """`sigma_deg` is its rms now. `least_deg` is what is left just after a GPS's report."""

    def __init__(self) -> None:
        self.sigma_deg = self.least_deg = 0.0

    def update(self, sigma_deg: float, dt_s: float) -> None:
        """Take a frame's, `dt_s` after the last."""
        risen_deg = self.least_deg * (1 + min(abs(dt_s), 10.0) / 4) or math.inf
        self.sigma_deg, self.least_deg = sigma_deg, min(sigma_deg, risen_deg)

    def added_to(self, detection: Detection) -> Detection:
        """Return a detection with the sigma of its bearing."""
        return detection | {"sigma_deg": math.hypot(detection["sigma_deg"], self.sigma_deg)}

    def is_old_news(self, variance: float, since_s: float) -> bool:
        """Whether a bearing's error is mostly this one, and too like that of `since_s` ago.

        A heading that misses a corner drifts off smoothly, and a filter would follow it.
        """
        waits = 3 if self.sigma_deg > STALE_HEADING * self.least_deg else 1
        return 5 * self.sigma_deg**2 > variance and since_s < waits * HEADING_LASTS_S
