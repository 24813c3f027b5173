"""The cases of Feng (2013): five subarrays on a line, and two coherent sources of equal power."""

from dataclasses import dataclass

import numpy as np

from tests.doa.scenes import distributed, finder_for, gaussian, waves

SEED = 1
PUBLISHED_PHASES = np.pi * np.array([0.2, -0.8])


@dataclass(frozen=True)
class Case:
    size: int
    spacing_wl: float
    pitch_wl: float
    az_deg: tuple
    snr_db: float
    phase_error_deg: float = 0.0  # uniform within this, and drawn again for each trial

    @property
    def positions(self):
        return distributed([self.size] * 5, np.arange(-2, 3) * self.pitch_wl, self.spacing_wl)

    def draw(self, rng, snapshots, random_phases=False):
        """Return (snapshots, elements) samples in unit noise, and the two sources' amplitudes."""
        a = waves(self.positions, self.az_deg)
        phases = 2 * np.pi * rng.random(2) if random_phases else PUBLISHED_PHASES
        signal = 10 ** (self.snr_db / 20) * np.exp(1j * phases)
        errors = np.exp(1j * np.radians(self.phase_error_deg) * rng.uniform(-1, 1, len(a)))
        return a @ signal * errors + gaussian(rng, snapshots, len(a)), signal

    def bound_deg(self, signal, snapshots):
        """The deterministic Cramér-Rao bound on each source. It leaves out any phase errors."""
        a = waves(self.positions, self.az_deg)
        slopes = (waves(self.positions, np.add(self.az_deg, 1e-6)) - a) / 1e-6
        slopes -= a @ np.linalg.lstsq(a, slopes)[0]
        fisher = 2 * snapshots * (slopes.conj().T @ slopes * np.outer(signal.conj(), signal)).real
        return np.sqrt(np.diag(np.linalg.inv(fisher)))

    def run(self, method, snapshots, trials, random_phases=False, sources=2):
        """Return a method's trials. Every method meets the same data."""
        finder = finder_for(self.positions, method, sources=sources)
        rng, rows = np.random.default_rng(SEED), []
        for _ in range(trials):
            x, signal = self.draw(rng, snapshots, random_phases)
            found = finder.find(x.T @ x.conj() / snapshots, snapshots, x)
            assert len(found) == 2
            az_deg, sigmas = np.transpose(sorted((f["az_deg"], f["sigma_deg"]) for f in found))
            rows.append((az_deg - self.az_deg, sigmas, self.bound_deg(signal, snapshots)))
        return Trials(*np.swapaxes(rows, 0, 1))


@dataclass(frozen=True)
class Trials:
    """Each is (trials, 2), in degrees."""

    errors: np.ndarray
    sigmas: np.ndarray
    bounds: np.ndarray

    @property
    def rms_deg(self):
        return np.sqrt(np.mean(self.errors**2))

    @property
    def bound_deg(self):
        return np.sqrt(np.mean(self.bounds**2))

    @property
    def covered(self):
        return np.mean(np.abs(self.errors) <= 2 * self.sigmas)


CASES = {
    "A": Case(30, 0.42, 25.2, (0, 2.3), 6),
    "B": Case(10, 0.45, 9.9, (-10, 15), 6),
    "C": Case(10, 0.45, 9.9, (-10, 15), 6, 21),
    "D": Case(20, 0.45, 18, (-20, 0), 0),
    "E": Case(20, 0.45, 18, (-10, -4), 0),
    "F": Case(80, 0.42, 67.2, (30, 31), 0),
}

# The rms error in degrees, by case and snapshots, of separate double-precision implementations of
# the averaged pencil, the pooled pencil, the three-step method and maximum likelihood.
REFERENCE_METHODS = ("pencil_averaged", "pencil", "three_step", "auto")
REFERENCE_DEG = {
    key: dict(zip(REFERENCE_METHODS, values, strict=True))
    for key, values in {
        ("A", 1): (0.59, 0.62, 1.82, 0.0088),
        ("A", 30): (0.16, 0.15, 0.56, 0.0017),
        ("B", 1): (0.45, 0.44, 0.068, 0.033),
        ("B", 30): (0.077, 0.077, 0.017, 0.0056),
        ("C", 1): (0.53, 0.54, 0.16, 0.040),
        ("C", 30): (0.30, 0.33, 0.045, 0.025),
        ("D", 40): (0.054, 0.051, 0.0093, 0.0042),
        ("E", 40): (0.092, 0.079, 0.014, 0.0042),
        ("F", 1): (0.28, 0.29, 0.77, 0.0049),
        ("F", 30): (0.085, 0.069, 0.34, 0.0010),
    }.items()
}
