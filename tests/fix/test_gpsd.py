"""The gpsd client against the system's own gpsd."""

import time

import pytest

from rtbf.runtime.gps import Gps
from tests.emulators.gpsd import fix_report, gpsd, nmea, real_gpsd, receiver_epoch
from tests.running import wait_until


def now(gps):
    return gps.pose_at(time.time())


def poses(gps, duration_s):
    return [time.sleep(0.02) or now(gps) for _ in range(round(duration_s / 0.02))]


def test_other_receivers_with_a_fix_or_without_leave_the_position_alone():
    devices = (
        receiver_epoch,
        lambda: receiver_epoch(has_fix=False),
        lambda: receiver_epoch(north_minutes=30.06),
    )
    with real_gpsd(*devices) as address, Gps(address) as gps:
        wait_until(lambda: now(gps).lat_deg)
        places = {round(pose.lat_deg, 6) for pose in poses(gps, 1.5)}
    assert places in ({47.5}, {47.501})


@pytest.mark.parametrize(("north_minutes", "heading_deg"), [(30.001, 90), (30.5, None)])
def test_a_vehicle_keeps_its_heading_through_a_lost_fix_only_if_it_stayed_parked(
    north_minutes, heading_deg
):
    state = {}
    with real_gpsd(lambda: receiver_epoch(**state)) as address, Gps(address) as gps:
        wait_until(lambda: now(gps).heading_deg == 90)
        state["knots"] = 0
        wait_until(lambda: now(gps).speed_m_s == 0)
        state["has_fix"] = False
        assert {pose.heading_deg for pose in poses(gps, 0.5)} == {90}
        wait_until(lambda: now(gps).lat_deg is None)
        state.update(has_fix=True, north_minutes=north_minutes)
        wait_until(lambda: now(gps).lat_deg)
        assert now(gps).heading_deg == heading_deg


@pytest.mark.parametrize(
    ("sentence", "true_deg"),
    [
        ("HCHDT,20.0,T", 20),
        ("HCHDM,350.0,M", 5.3),
        ("HCHDG,30.0,2.0,W,,", 43.3),
        ("HCHDG,30.0,,,4.5,W", 25.5),
    ],
)
def test_a_compass_gives_the_true_heading(sentence, true_deg):
    with real_gpsd(receiver_epoch, lambda: nmea(sentence)) as address, Gps(address) as gps:
        wait_until(lambda: now(gps).heading_deg not in (None, 90))
        assert now(gps).heading_deg == pytest.approx(true_deg, abs=0.6)


def test_a_newer_gpsds_magnetic_heading_waits_for_the_variation(caplog):
    reports = [{"class": "ATT", "mheading": 100.0}]
    with gpsd(lambda _: reports.append(reports.pop(0)) or reports[0]) as at, Gps(at) as gps:
        wait_until(lambda: "magnetic variation" in caplog.text)
        assert now(gps).heading_deg is None
        reports.append(fix_report(time.time(), 52, 13, 0) | {"magvar": -4.0})
        assert wait_until(lambda: now(gps).heading_deg) == 96
