import json

import pytest

from tests.running import command

BAND = 'bands=[{name="a", offset_hz=2e5, bandwidth_hz=5e4}]'


def test_a_radio_is_measured_without_the_radio_and_its_stages_add_up():
    result = json.loads(
        command("bench", "pluto", "--set", BAND, "--seconds", 1, "--format=json").stdout
    )
    assert result["sample_rate_hz"] == 2.5e6
    assert "band filters" in result["stages"]
    assert "beams" not in result["stages"]
    assert sum(result["stages"].values()) == pytest.approx(result["share"])


def test_a_source_of_unknown_rate_is_asked_for_one():
    assert "source.sample_rate_hz" in command("bench", "kraken", status=2).stderr
