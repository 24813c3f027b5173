"""Trying a calibration on the angles that it was not fitted to."""

import math
from collections.abc import Sequence

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.calibration import Calibration, Reference, Trial
from rtbf.array.view import view_of
from rtbf.calibrate.channels import Rig
from rtbf.doa.finder import Finder
from rtbf.ndarrays import ComplexArray, FloatArray

_CLEAR = 1e5  # an SNR, and a count of snapshots, at which noise adds no doubt


def trial_of(
    rig: Rig,
    calibration: Calibration,
    references: Sequence[Reference],
    errors: ComplexArray,
    gains_only_errors: ComplexArray,
) -> Trial:
    """Find the bearing of each reference as if the calibration had been made without it.

    The errors are (references, channels), in nepers + j radians, with each left out in turn.
    """
    ideal = rig.ideal(references[0])
    az_deg, el_deg = np.array([each.direction_deg for each in references]).T
    noise = np.diag(calibration.noise).astype(np.complex128)
    array = calibration.patterned(ideal)
    if calibration.coupling is not None:
        array = array.then(calibration.coupling)
    view = view_of(ideal.centers_wl, None if np.ptp(el_deg) else False, (-180, 180))
    finder = Finder(array, view, "ml", 1, 0.0, noise, residual_deg=calibration.residual_deg)

    def tried(errors: ComplexArray) -> FloatArray:
        """Return the mean squares of the bearings' errors and sigmas."""
        figures = []
        for truth_deg, wave in zip(
            az_deg, array.steering(az_deg, el_deg) * np.exp(errors), strict=True
        ):
            for one in finder.find(_CLEAR * np.outer(wave, wave.conj()) + noise, _CLEAR):
                lobes_deg = np.array([each["az_deg"] for each in (one, *one["also"])])
                figures.append((np.abs(wrap_deg(lobes_deg - truth_deg)).min(), one["sigma_deg"]))
        return np.mean(np.square(figures or [(90.0, 90.0)]), axis=0)

    error, claimed = tried(errors)
    elsewhere = max(tried(gains_only_errors)[0], error)
    harm = min(max(error / claimed, 1e-3), 1e3)
    return Trial(math.sqrt(error), float(harm), math.sqrt(elsewhere))
