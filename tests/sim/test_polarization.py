"""Polarised emitters, and elements with patterns."""

import numpy as np
import pytest

from rtbf.array.settings import Antennas, ArraySettings
from rtbf.errors import InputError
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings

PAIR = {"layout": "line", "elements": 2, "spacing_wl": 0.5}


def heard(array, errors=None, **emitter):
    """Each channel's samples of a unit tone, (64, channels)."""
    tone = {"az_deg": 0, "snr_db": 150, "signal": "tone", "offset_hz": 1e3} | emitter
    settings = SceneSettings(noise_db=-150, emitters=[tone], errors=errors or {})
    return Scene(settings, Antennas(ArraySettings(**array))).read(0, 64)


@pytest.fixture
def crossed(tmp_path):
    """A vertical dipole, along z, and a horizontal one, along x, for waves from near +y."""
    fields = np.tile(np.eye(2, dtype=complex)[:, None], (1, 3, 1))
    path, angles = tmp_path / "crossed.npz", {"az_deg": [-1, 0, 1], "el_deg": 0}
    np.savez(path, v=1, frequency_hz=2.4e9, vertical=fields[0], horizontal=fields[1], **angles)
    return {"layout": "table", "responses": path}


@pytest.mark.parametrize("own", ["vertical", "left", 20])
@pytest.mark.parametrize(
    ("sent", "amplitudes"),
    [
        ("vertical", [1, 0]),
        ("horizontal", [0, 1]),
        (30, [0.75**0.5, 0.5]),
        ("left", [0.5**0.5] * 2),
    ],
)
def test_a_wave_reaches_each_dipole_whatever_the_array_is_set_to(crossed, own, sent, amplitudes):
    samples = heard(crossed | {"polarization": own}, polarization=sent)
    assert abs(samples[0]) == pytest.approx(amplitudes, abs=1e-5)


@pytest.mark.parametrize(("hand", "turn"), [("right", 1), ("left", -1)])
def test_a_right_handed_field_turns_as_a_screw_that_advances_with_the_wave(crossed, hand, turn):
    z, x = heard(crossed, polarization=hand).real.T
    field = np.column_stack([x, np.zeros(64), z])
    assert np.all(turn * np.cross(field[:-1], field[1:]) @ [0, -1, 0] > 0)


@pytest.mark.parametrize(
    ("own", "sent", "power"),
    [("right", None, 1), ("vertical", 60, 0.25), ("right", "left", 0), ("left", 10, 0.5)],
)
def test_elements_of_one_polarisation_lose_the_mismatch(own, sent, power):
    samples = heard(PAIR | {"polarization": own}, polarization=sent)
    assert abs(samples) ** 2 == pytest.approx(power, abs=1e-5)


def test_an_echo_has_its_emitters_polarisation_unless_it_has_its_own(crossed):
    echo = {"az_deg": 0, "level_db": -20}
    same = heard(crossed, polarization="horizontal", echoes=[echo])
    turned = heard(crossed, polarization="horizontal", echoes=[echo | {"polarization": 0}])
    assert abs(np.array([same[0], turned[0]])).ravel() == pytest.approx([0, 1.1, 0.1, 1], abs=1e-5)


def test_coupling_acts_on_what_the_elements_patterns_let_in():
    array = PAIR | {"facing_deg": [[60, 0], [180, 0]], "element_back_db": -120}
    assert abs(heard(array, {"coupling_db": -20})[0]) == pytest.approx([0.5, 0.05], abs=1e-5)


def test_an_emitter_beyond_the_table_is_refused(crossed):
    with pytest.raises(InputError, match=r"'emitter 1' at 5°, 0° is beyond.*-1° to 1°"):
        heard(crossed, az_deg=5)
