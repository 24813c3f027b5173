"""Sidelobes shaped numerically, against the optimum for a line and a cylinder's own pattern."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from scipy.signal.windows import chebwin

from rtbf.array.manifold import manifold
from rtbf.beam.sidelobes import SidelobeShaper
from rtbf.errors import InputError
from tests.beam.scenes import circle, line


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("level_db", [-20, -30, -40])
def test_a_line_reaches_its_level_for_no_more_snr_than_dolph_chebyshev(level_db):
    array = manifold(line(16)).with_facing([0, 1, 0], 0, 1e-6)
    weights = SidelobeShaper(array, level_db, 1 << 20).weights_at(0, 0)
    pattern = abs(np.fft.rfft(weights.real, 4096)) / abs(weights.sum())
    beyond = np.flatnonzero(np.diff(pattern) > 0)[0]
    assert 20 * np.log10(pattern[beyond:].max()) == pytest.approx(level_db, abs=0.8)
    noises = [np.linalg.norm(w) / abs(w.sum()) for w in (weights, chebwin(16, 1 - level_db))]
    assert noises[0] < 1.005 * noises[1]


@pytest.mark.parametrize("look_deg", [(0, 0), (101, 12), (-135, -25)])
def test_a_cylinders_sidelobes_are_under_the_level_in_every_direction(look_deg):
    normals = np.tile(circle(16, 1), (3, 1))
    positions = 1.1 * normals + np.outer(np.repeat([-0.5, 0, 0.5], 16), [0, 0, 1])
    shaper = SidelobeShaper(manifold(positions).with_facing(normals, 1, 0), -25, 1 << 20)
    weights = shaper.weights_at(*look_deg)
    az, el = np.radians(np.meshgrid(np.arange(-180, 180, 2), np.arange(-88, 89, 2)))
    toward = np.stack([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)], axis=-1)
    waves = np.exp(2j * np.pi * toward @ positions.T) * np.maximum(toward @ normals.T, 0)
    pattern = abs(waves @ weights.conj())
    peaks = np.sort(pattern[pattern == maximum_filter(pattern, 3, mode=("nearest", "wrap"))])
    assert 20 * np.log10(peaks[-2] / peaks[-1]) == pytest.approx(-25, abs=1)
    assert shaper.sidelobe_db == pytest.approx(-25, abs=0.8)


def test_an_array_too_large_to_shape_is_refused():
    with pytest.raises(InputError, match="Remove taper"):
        SidelobeShaper(manifold(circle(100, 8)), -30, 1000)
