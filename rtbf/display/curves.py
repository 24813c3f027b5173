"""What a band hears, and what its beams let through, against direction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array.front import Front
from rtbf.array.subarrays import whitener
from rtbf.array.view import View
from rtbf.beam.subbands import subband_centers
from rtbf.display.levels import decibels
from rtbf.doa.spectra import spectrum_of
from rtbf.engine.results import Result
from rtbf.ndarrays import ComplexArray, FloatArray
from rtbf.settings.beams import BeamSettings
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.stream.frame import Frame

_POINTS_PER_BEAMWIDTH = 8
_FEWEST_POINTS, _MOST_POINTS = 361, 1441
_SKY_SHAPE = (45, 90)


class Glimpse(NamedTuple):
    """What is drawn of a frame. `weights` are by the beams' names."""

    frame: Frame
    front: Front
    covariance: ComplexArray
    snapshots: float
    dead: tuple[int, ...]
    weights: dict[str, ComplexArray]


def glimpse_of(result: Result) -> Glimpse | None:
    """Return it for a result that has come straight from a band."""
    if (span := result.span) is None or span.band.name == SURVEY_BAND:
        return None
    found, formed = span.found, span.found.beams[0] if span.found.beams else ()
    weights = {
        each.report["name"]: each.weights.copy() for each in formed if each.weights is not None
    }
    return Glimpse(
        result.frame, found.front, found.covariances[0], span.snapshots, span.dead, weights
    )


def tenths(values_db: FloatArray) -> list[Any]:
    """Return whole tenths of a dB, which are short and quick to write."""
    return np.rint(10 * values_db).astype(int).tolist()


def spatial_spectrum(glimpse: Glimpse, view: View, method: str) -> dict[str, Any] | None:
    """Return the spectrum against azimuth, with its peak at 0 dB, or None if nothing is heard.

    With elevation it is the highest of the cuts through the detections, and has a `sky` too:
    rows of cells that tile the view, from the lowest elevation upwards.
    """
    front, covariance, found = glimpse.front, glimpse.covariance, glimpse.frame["detections"]
    if len(covariance) < 2 or not 0 < covariance.trace().real < np.inf:
        return None
    array = front.array
    if front.noise_shape is not None:
        white = whitener(front.noise_shape)
        array, covariance = array.then(white), white @ covariance @ white.conj().T
    if glimpse.snapshots < 2 * len(covariance):  # too few for the small eigenvalues to mean much
        method = "bartlett"
    spectrum = spectrum_of(method, covariance, min(len(found), len(covariance) - 1))
    az_deg = _azimuths(glimpse, view, [each["az_deg"] for each in found])
    cuts_deg = sorted({each["el_deg"] or 0.0 for each in found[:8]} or {0.0})
    cut_db = decibels(spectrum.at(array.steering(az_deg, np.array(cuts_deg)[:, None])).max(axis=0))
    drawn: dict[str, Any] = {"method": method, "az": az_deg.round(2).tolist()}
    peak_db = cut_db.max()
    if view.el_range_deg:
        ranges = (view.el_range_deg, view.az_range_deg)
        rows, columns = (
            np.linspace(low, high, 2 * count + 1)[1::2]
            for (low, high), count in zip(ranges, _SKY_SHAPE, strict=True)
        )
        sky_db = decibels(spectrum.at(array.steering(columns, rows[:, None])))
        peak_db = max(peak_db, sky_db.max())
        drawn["sky"] = tenths(sky_db - peak_db)
    return drawn | {"db": tenths(cut_db - peak_db)}


def beam_patterns(
    glimpse: Glimpse, view: View, beams: Sequence[BeamSettings], sample_rate_hz: float
) -> dict[str, dict[str, Any]]:
    """Return each formed beam's gain against azimuth, at its own elevation, and at each track."""
    frame, patterns = glimpse.frame, {}
    tracks, reports = frame["tracks"], {report["name"]: report for report in frame["beams"]}
    track_az_deg = [track["az_deg"] for track in tracks]
    for beam in beams:
        if beam.name not in glimpse.weights:
            continue
        az_deg = _azimuths(glimpse, view, [*track_az_deg, *beam.nulls_az_deg])
        el_deg = [reports[beam.name]["el_deg"] or 0.0] * len(az_deg)
        el_deg += [track["el_deg"] or 0.0 for track in tracks]
        gain_db = _gain_db(glimpse, beam, sample_rate_hz, [*az_deg, *track_az_deg], el_deg)
        at_tracks = tenths(gain_db[len(az_deg) :])
        patterns[beam.name] = {
            "az": az_deg.round(2).tolist(),
            "db": tenths(gain_db[: len(az_deg)]),
            "tracks": {track["id"]: db for track, db in zip(tracks, at_tracks, strict=True)},
        }
    return patterns


def _gain_db(
    glimpse: Glimpse, beam: BeamSettings, rate_hz: float, az_deg: ArrayLike, el_deg: ArrayLike
) -> FloatArray:
    array, weights = glimpse.front.array, np.atleast_2d(glimpse.weights[beam.name])
    if beam.multiply:
        return decibels(np.abs(array.steering(az_deg, el_deg) @ weights.conj().T).prod(axis=1))
    # The middle sub-band stands for them all, at its own wavelength.
    middle, frame = len(weights) // 2, glimpse.frame
    offset_hz = subband_centers(len(weights))[middle] * frame.get("bandwidth_hz", rate_hz)
    array = array._replace(positions_wl=array.positions_wl * (1 + offset_hz / frame["center_hz"]))
    return decibels(np.abs(array.steering(az_deg, el_deg) @ weights[middle].conj()) ** 2)


def _azimuths(glimpse: Glimpse, view: View, exact_deg: Sequence[float]) -> FloatArray:
    """Return a grid across the view that also holds `exact_deg`, where peaks and nulls are."""
    low, high = view.az_range_deg
    width_wl = np.ptp(glimpse.front.array.positions_wl, axis=0).max()
    points = _POINTS_PER_BEAMWIDTH * width_wl * np.radians(high - low)
    grid = np.linspace(low, high, int(np.clip(points, _FEWEST_POINTS, _MOST_POINTS)))
    exact = (np.array(exact_deg) - low) % 360 + low
    return np.sort(np.concatenate([grid, exact[exact <= high]]))
