import json
from dataclasses import replace

import numpy as np
import pytest

from rtbf.array.calibration import Calibration, Reference, Response
from rtbf.array.calibration_file import read_calibration, write_calibration
from rtbf.array.front import build_front
from rtbf.array.settings import Antennas, ArraySettings
from rtbf.errors import InputError, RunError

PAIR = Antennas(ArraySettings(layout="line", elements=2, spacing_wl=0.5))
GAINS = Calibration(1e9, 1e6, 30.0, np.array([0.5, 2j]), np.array([0, -3.25]), np.ones(2))
WHOLE = replace(
    GAINS,
    noise=np.array([2, 0.5]),
    coupling=np.array([[1, 0.1j], [0.2, 1]]),
    response=Response(np.arange(1, 13).reshape(2, 3, 2) * 0.1j, (-10.0, 10.0, 0.0, 5.0)),
    references=(Reference((5.0, 0.0), None, 1e3, np.array([1, -1j]), None, None, None, 0.1),),
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_comes_back_as_it_was_written_in_any_encoding(tmp_path, encoding):
    path, again = tmp_path / "cal.json", tmp_path / "again.json"
    write_calibration(path, WHOLE)
    text = path.read_text()
    assert json.loads(text)["channels"][1] == pytest.approx(
        {"gain_db": 6.0206, "phase_deg": 90, "delay_samples": -3.25, "noise_db": -3.0103}
    )
    path.write_text(text, encoding, newline="\r\n")
    read = read_calibration(path, PAIR)
    assert np.allclose(read.coupling, WHOLE.coupling)
    assert np.allclose(read.response.gains, WHOLE.response.gains)
    write_calibration(again, read)
    assert again.read_text() == text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("{", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "not a calibration"),
        ({"v": 3}, "version 3"),
        ({"v": "1"}, "numbers in quotes"),
        ({"center_hz": None}, "center_hz"),
        (
            {"channels": [{}] * 3, "coupling": None, "response": None, "references": []},
            "3 channels",
        ),
        ({"channels": [{}, {"gain_db": float("nan")}]}, "gain_db"),
        ({"channels": [{}, {"delay_samples": 1e9}]}, "delay_samples"),
        ({"channels": [{}, {"phase": 1}]}, "Did you mean phase_deg"),
        ({"coupling": [[[1, 0]]]}, "2 rows of 2"),
        ({"coupling": [[[1, 0]] * 2] * 2}, "too strong"),
        ({"response": {"az_start_deg": 0, "az_step_deg": 1, "gains": [[]]}}, "2 gains at each"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_file_is_explained(tmp_path, change, message):
    path = tmp_path / "cal.json"
    write_calibration(path, WHOLE)
    is_text = isinstance(change, str)
    path.write_text(change if is_text else json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"cal.json.*{message}"):
        read_calibration(path, PAIR)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "cal.json"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(RunError, match="No space"):
        write_calibration(path, GAINS)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_gains_alone_leave_the_array_plain_and_its_noise_white():
    front = build_front(PAIR, PAIR.array.place_m(1e9), 1e9, (), GAINS)
    assert front.array.plain
    assert front.noise_shape is None


@pytest.mark.parametrize("dead", [(), (0,)])
def test_a_front_describes_the_signal_and_the_noise_that_it_gives(dead):
    front = build_front(PAIR, PAIR.array.place_m(1e9), 1e9, dead, WHOLE)
    received = WHOLE.gains * (WHOLE.coupling @ WHOLE.response.gains[0, 1])  # from boresight
    assert np.allclose(front.matrix @ received, front.array.steering(0.0))
    noise = np.diag(WHOLE.noise * np.abs(WHOLE.gains) ** 2)
    assert np.allclose(front.covariance(noise), front.noise_shape)
