"""Finding the samples, rate and frequency among a file's named arrays."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from rtbf.capture.arrays import SplitArray, StoredArray
from rtbf.capture.joining import join_channels
from rtbf.capture.layout import array_capture
from rtbf.capture.model import Capture, ReadOptions, plausible_hertz
from rtbf.capture.names import CENTER_NAMES, RATE_NAMES, hertz_per_unit, iq_pairs, natural_key
from rtbf.config.tables import suggestion
from rtbf.errors import InputError

# An array this many times smaller than the largest is something else, such as a set of weights.
_CLEARLY_SMALLER = 16

Variables = Mapping[str, StoredArray]


def variables_capture(
    path: Path, format_name: str, variables: Variables, options: ReadOptions
) -> Capture:
    """Return the capture that a file's numeric arrays hold: in one of them, or one a channel."""
    variables = {**variables, **_split_arrays(variables)}
    names = list(options.variable) or _find_samples(path, variables, bool(options.is_real))
    for name in names:
        if name not in variables:
            fix = suggestion(name, list(variables)[:50]) if variables else "Check the file."
            raise InputError(f"{path} has no array of numbers named {name!r} (--variable). {fix}")
    if len(names) == 1:
        capture = array_capture(f"{path} ({names[0]})", format_name, variables[names[0]], options)
    else:
        single = ReadOptions(order=options.order, array_channels=1, real=options.is_real)
        parts = [array_capture(f"{path} ({n})", format_name, variables[n], single) for n in names]
        capture = join_channels(str(path), parts)
    center_hz = _find_hertz(variables, CENTER_NAMES)
    return replace(
        capture,
        name=str(path),
        format=f"{capture.format} ({_listed(names)})",
        sample_rate_hz=_find_hertz(variables, RATE_NAMES),
        segments=tuple(replace(each, center_hz=center_hz) for each in capture.segments),
    )


def _split_arrays(variables: Variables) -> dict[str, StoredArray]:
    """Make one complex array, named as in `I0+Q0`, of each pair of real ones."""

    def joined(real: StoredArray, imaginary: StoredArray) -> StoredArray:
        return SplitArray(real, lambda: imaginary, real.dtype)

    real = {name: each for name, each in variables.items() if not each.is_complex}
    return {
        f"{i}+{q}": joined(real[i], real[q])
        for i, q in iq_pairs(real)
        if (real[i].shape, real[i].dtype) == (real[q].shape, real[q].dtype)
    }


def _find_samples(path: Path, variables: Variables, is_real: bool) -> list[str]:
    arrays = {name: each for name, each in variables.items() if each.size > 1}
    small = max((each.size for each in arrays.values()), default=0) // _CLEARLY_SMALLER
    likely = {
        name: each
        for name, each in arrays.items()
        if each.is_complex or ((is_real or 2 in each.shape) and each.size > small)
    }
    likely = likely or arrays
    if not likely:
        raise InputError(f"{path} holds no array of samples. Save them as complex numbers.")
    families = defaultdict(list)
    for name in sorted(likely, key=natural_key):
        is_one = _is_one_channel(likely[name], is_real)
        families[_without_numbers(name) if is_one else name].append(name)
    sizes = {key: max(likely[name].size for name in names) for key, names in families.items()}
    largest = max(sizes.values())
    large = [names for key, names in families.items() if sizes[key] * _CLEARLY_SMALLER > largest]
    large = [names for names in large if likely[names[0]].is_complex] or large
    if len(large) > 1:
        shapes = [f"{name} {likely[name].shape}" for names in large for name in names]
        raise InputError(
            f"{path} has several arrays that could be the samples: {_listed(shapes)}. "
            "Set variable (--variable) to one of them, or to one for each channel."
        )
    return large[0]


def _without_numbers(name: str) -> str:
    """Blank out what counts the channels: digits, or a last letter as in `rx_a` and `chB`."""
    return re.sub(r"\d+|(?<=_)[A-Za-z]$|(?<=[a-z])[A-Z]$", "#", name)


def _is_one_channel(array: StoredArray, is_real: bool) -> bool:
    return array.size == max(array.shape) * (1 if array.is_complex or is_real else 2)


def _find_hertz(variables: Variables, usual_names: tuple[str, ...]) -> float | None:
    scalars = {
        name: each for name, each in variables.items() if each.size == 1 and not each.is_complex
    }
    for usual in usual_names:
        for name, scalar in scalars.items():
            if unit_hz := hertz_per_unit(name.rpartition(".")[2], usual):
                values = [float(slab.item()) * unit_hz for slab in scalar.slabs(0, 1)]
                if values and (value_hz := plausible_hertz(values[0])):
                    return value_hz
    return None


def _listed(names: Iterable[str]) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names]
    return ", ".join(shown if len(shown) <= 8 else [*shown[:6], "...", shown[-1]])
