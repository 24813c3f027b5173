"""What is wrong with an array, and how to carry on in spite of it."""

from dataclasses import dataclass, field, replace

import numpy as np

from rtbf.calibrate import thresholds as limits
from rtbf.doa.search.scan import unit_responses
from rtbf.ndarrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Verdict:
    """`faults` gives each flag's cause and cure. The rest says how to carry on in spite of them.

    `left_out` lists channels. `images` is each channel's β, `delays_samples` how late it is, and
    `common` the response to any noise that all share. What is left of the delays smears
    `delay_share` of a source that fills the spectrum into other dimensions, and drift smears
    `drift_share` of any.
    """

    faults: dict[str, str] = field(default_factory=dict)
    left_out: tuple[int, ...] = ()
    images: ComplexArray | None = None
    delays_samples: FloatArray | None = None
    common: ComplexArray | None = None
    delay_share: float = 0.0
    drift_share: float = 0.0

    @property
    def has_ghosts(self) -> bool:
        """Whether `without_ghosts` changes anything."""
        return bool(self.delay_share or self.drift_share or self.common is not None)

    def without_ghosts(
        self, covariances: ComplexArray, dead: tuple[int, ...], width: float
    ) -> ComplexArray:
        """Return (frames, channels, channels) less the sources that the faults would pass for.

        `width` is the band's share of the spectrum.
        """
        kept = np.setdiff1d(np.arange(covariances.shape[1]), dead)
        if len(kept) < 3:
            return covariances
        cleaned, part = covariances.copy(), (slice(None), kept[:, None], kept)
        values, vectors = np.linalg.eigh(covariances[part])
        values = np.maximum(values, 1e-12 * values[:, -1:] + 1e-300)
        noise = values[:, : max((len(kept) - 1) // 2, 1)].mean(axis=1, keepdims=True)
        if share := self.delay_share * width**2 + self.drift_share:
            is_smear = values - noise < min(limits.SMEAR * share, 0.999) * (values[:, -1:] - noise)
            noise = values[:, :1] if share > 1e-3 else noise
            values = np.where(is_smear, noise, values)
            cleaned[part] = vectors * values[:, None] @ vectors.conj().swapaxes(1, 2)
        if self.common is not None:  # Capon's estimate of its power, which leaves no hole
            common = unit_responses(self.common[kept])
            power = 1 / np.sum(np.abs(common.conj() @ vectors) ** 2 / values, axis=1) - noise[:, 0]
            cleaned[part] -= power.clip(0)[:, None, None] * np.outer(common, common.conj())
        return cleaned

    def but(self, flag: str, explanation: str | None) -> "Verdict":
        """Return it with a fault, or without that fault if there is no explanation."""
        faults = {other: text for other, text in self.faults.items() if other != flag}
        return replace(self, faults=faults | ({flag: explanation} if explanation else {}))
