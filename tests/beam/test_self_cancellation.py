"""What the bare canceller does to a wanted signal in its training data: why it is protected."""

import numpy as np
import pytest

from rtbf.beam import gsc
from tests.beam.scenes import exact, line, sampled, wave


@pytest.mark.parametrize(
    ("trains_on_signal", "error_deg", "loading", "expected_db"),
    [
        (False, 5, 0, [31.8, 31.7]),
        (True, 5, 0, [-10.4, -10.1]),
        (True, 0, 0, [12.2, 12.2]),
        (True, 5, 10, [10.4, 10.5]),
        (True, 5, 100, [27.4, 23.4]),
        (True, 5, 1000, [31.8, 24.6]),
    ],
)
def test_an_unprotected_canceller_cancels_the_wanted_signal_unless_heavily_loaded(
    trains_on_signal, error_deg, loading, expected_db
):
    """The SINRs, without a jammer and with one, are a separate implementation's medians."""
    rng, positions = np.random.default_rng(1), line(16)
    look = wave(positions, 0)
    blocking = gsc.blocking_matrix(look[:, None])

    def sinr_db(jammer_db):
        errors = np.exp(1j * np.radians(error_deg) * rng.standard_normal(16))
        wanted, jammer = errors * look, (errors * wave(positions, 19.4), jammer_db)
        training = sampled(rng, exact(16, (wanted, 20 if trains_on_signal else -100), jammer), 256)
        weights = gsc.gsc_weights(training + loading * np.eye(16), look / 16, blocking)
        rest = np.vdot(weights, exact(16, jammer) @ weights).real
        return 10 * np.log10(100 * abs(np.vdot(weights, wanted)) ** 2 / rest)

    medians_db = [np.median([sinr_db(level) for _ in range(150)]) for level in (-100, 30)]
    assert medians_db == pytest.approx(expected_db, abs=1.5)
