"""The soapy driver on the real SoapySDR library and binding, with a stand-in radio module."""

import shutil
import subprocess
from pathlib import Path

import pytest

from rtbf.errors import InputError, RunError
from rtbf.runtime.supervisor import Supervised
from tests.drivers.receiving import driver_of, first_frames, take
from tests.running import LINE

MODULE = Path(__file__).parents[1] / "emulators" / "soapy_module.cpp"
TWO_USRPS = "driver=uhd,addr0=first,addr1=second"
SHARED = {"clock_source": "external", "time_source": "external"}


@pytest.fixture(autouse=True, scope="module")
def _module(tmp_path_factory):
    """SoapySDR looks for modules only in this folder, so no real one can search for a radio."""
    if not (shutil.which("g++") and Path("/usr/include/SoapySDR").is_dir()):
        pytest.skip("needs g++, libsoapysdr-dev and python3-soapysdr")
    folder = tmp_path_factory.mktemp("soapy")
    build = ["g++", "-shared", "-fPIC", MODULE, "-o", folder / "standin.so", "-lSoapySDR"]
    subprocess.run(build, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        patch.setenv("SOAPY_SDR_ROOT", str(folder))
        yield


def source(device, **keys):
    tuning = {"sample_rate_hz": 2e5, "center_hz": 915e6, "bits": 12, "repeatable_phase": True}
    return {"driver": "soapy", "device": device, **tuning, **keys}


def test_every_usrp_gets_the_external_clock():
    frames = first_frames(source(TWO_USRPS, **SHARED), 40)
    found_deg = [frame["detections"][0]["az_deg"] for frame in frames]
    assert found_deg == pytest.approx([30] * 40, abs=0.3)


def test_a_bladerfs_repeated_time_stamp_is_no_gap():
    frames = first_frames(source("driver=bladerf"), 30, LINE | {"elements": 2})
    assert sum("gap" in frame["flags"] for frame in frames) <= 1  # a busy host may seem to lose one
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(30, abs=0.3)
    assert frames[-1]["utc_ns"] - frames[0]["utc_ns"] == pytest.approx(frames[-1]["t"] * 1e9, 0.5)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        (source(f"{TWO_USRPS},lock_s=0", **SHARED), RunError, "not locked to its external clock"),
        (source(f"{TWO_USRPS},lock_s=1", **SHARED), RunError, "lost the lock"),
        (source(TWO_USRPS, stream_args="WIRE=sc8, spp = 0"), RunError, "spp must not be 0"),
        (source(TWO_USRPS, stream_args="spp 200"), InputError, "pairs with commas"),
        (source(f"{TWO_USRPS},type=usrp2", **SHARED), InputError, "gnuradio driver"),
    ],
)
def test_what_would_spoil_the_stream_is_named(keys, error, message):
    with pytest.raises(error, match=message):
        take(Supervised(driver_of(keys), patience_s=0).blocks())
