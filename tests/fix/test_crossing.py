import numpy as np
import pytest

from rtbf.array import earth
from rtbf.fix.crossing import Look, cross, crossings
from tests.fix.geodesy import course_deg, east_north_m, inside_ellipse

EMITTER = (52.05, 13.08)
STATIONS = [(52.0, 13.0), (52.0, 13.15), (52.12, 13.08), (52.07, 13.2)]


def look(station, *emitters, error_deg=0.0, sigma_deg=1.0):
    rays = [(course_deg(station, at) + error_deg, sigma_deg, id) for id, at in enumerate(emitters)]
    return Look(str(station), station, tuple(rays))


def miss_m(crossing, truth=EMITTER):
    return np.linalg.norm(east_north_m(truth, crossing.place_deg))


def test_the_bearing_from_flinders_peak_to_buninyong_is_the_surveyed_one():
    """Geoscience Australia's worked example: 306° 52′ 05.37″."""
    flinders = (-(37 + 57 / 60 + 3.72030 / 3600), 144 + 25 / 60 + 29.52440 / 3600)
    buninyong = (-(37 + 39 / 60 + 10.15610 / 3600), 143 + 55 / 60 + 35.38390 / 3600)
    expected_deg = 306 + 52 / 60 + 5.37 / 3600
    assert earth.bearing_deg(flinders, buninyong) == pytest.approx(expected_deg, abs=1e-4)


def test_the_ellipse_holds_the_emitter_95_times_in_100_and_a_wrong_station_does_no_harm():
    rng = np.random.default_rng(1)
    inside, three, four = [], [], []
    for errors in rng.normal(0, 1, (200, 3)):
        looks = [look(at, EMITTER, error_deg=e) for at, e in zip(STATIONS, errors, strict=False)]
        found = cross(looks)
        ellipse = (found.major_m, found.minor_m, found.major_bearing_deg)
        inside.append(inside_ellipse(EMITTER, found.place_deg, *ellipse))
        three.append(miss_m(found))
        four.append(miss_m(cross([*looks, look(STATIONS[3], EMITTER, error_deg=40)])))
    assert np.mean(inside) == pytest.approx(0.95, abs=0.03)
    assert np.linalg.norm(four) < 1.2 * np.linalg.norm(three)


def test_when_either_of_two_stations_may_be_the_wrong_one_both_places_are_given():
    """The second and third look at each other, so any ray across their line fits both."""
    stations = [(52.0, 13.0), (52.0, 13.15), (52.1, 13.01), (52.1, 13.17)]
    errors_deg = [0, 0, 0, 30]
    found = cross(
        [look(at, EMITTER, error_deg=e) for at, e in zip(stations, errors_deg, strict=True)]
    )
    misses_m = [
        np.linalg.norm(east_north_m(EMITTER, at)) for at in (found.place_deg, *found.also_deg)
    ]
    assert len(misses_m) == 2
    assert min(misses_m) < 10 < 3000 < max(misses_m)


def test_three_that_disagree_give_a_wide_ellipse_rather_than_a_sure_wrong_one():
    good = [look(station, EMITTER, sigma_deg=0.1) for station in STATIONS[:3]]
    bad = cross([*good[:2], look(STATIONS[2], EMITTER, error_deg=20, sigma_deg=0.1)])
    assert None not in bad.tracks
    assert bad.major_m > 30 * cross(good).major_m


def test_rays_that_part_or_run_side_by_side_give_no_fix():
    for bearings in ((350, 10), (0, 0), (90, 90)):
        looks = [Look("", at, ((b, 1, 1),)) for at, b in zip(STATIONS, bearings, strict=False)]
        assert cross(looks) is None


def test_two_emitters_are_told_from_their_ghosts():
    other = (52.08, 13.11)
    looks = [look(STATIONS[0], EMITTER, other), *(look(at, other, EMITTER) for at in STATIONS[1:])]
    places = sorted(crossing.place_deg for crossing, _ in crossings(looks))
    assert np.array(places) == pytest.approx(np.array([EMITTER, other]), abs=1e-4)


def test_a_fix_works_across_the_date_line():
    emitter = (-17.0, -179.98)
    found = cross([look(station, emitter) for station in ((-17.05, 179.95), (-17.06, -179.9))])
    assert miss_m(found, emitter) < 2
