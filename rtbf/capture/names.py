"""What people call things in their files: I and Q, the rate and the frequency."""

import re
from collections.abc import Iterable

# In order of trust, in lower case and without punctuation.
RATE_NAMES = (
    *("samplerate", "samplingrate", "samprate", "basebandsamplerate", "samplingfrequency"),
    *("samplefrequency", "samplingfreq", "samplefreq", "fsample", "fsamp", "fs", "srate", "sr"),
    "rate",
)
CENTER_NAMES = (
    *("centerfrequency", "centrefrequency", "centerfreq", "centrefreq", "center", "centre"),
    *("fcenter", "fc", "carrierfrequency", "carrierfreq", "inputcenter", "rxlo", "lofreq"),
    *("rxfreq", "rffreq", "cf", "frequency", "freq"),
)
_UNITS_HZ = {"": 1, "hz": 1, "sps": 1, "khz": 1e3, "ksps": 1e3, "mhz": 1e6, "msps": 1e6, "ghz": 1e9}
_Q_OF = {"i": "q", "re": "im", "real": "imag", "inphase": "quadrature"}
_WORD = re.compile(r"\d+|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")


def hertz_per_unit(name: str, usual: str) -> float | None:
    """Return the unit of a value called `name`, if that is `usual` with or without a unit."""
    plain = re.sub("[^a-z0-9]", "", name.lower())
    return _UNITS_HZ.get(plain.removeprefix(usual)) if plain.startswith(usual) else None


def natural_key(name: str) -> list[str]:
    """Sort `rx2` before `rx10`."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name.lower())]


def words_of(name: str) -> tuple[str, ...]:
    """Split a name such as `rx0_Real` or `chanI (V)` into lower-case words and numbers."""
    name = re.sub("(?i)in[-_ ]?phase", " inphase ", name)
    words = (word.lower() for word in _WORD.findall(name))
    return tuple("imag" if word == "imaginary" else word for word in words)


def iq_pairs(names: Iterable[str]) -> list[tuple[str, str]]:
    """Pair names that differ only in saying I or Q, such as `ch0_re` and `ch0_im`."""
    by_words = {words_of(name): name for name in names}
    pairs = []
    for words, name in by_words.items():
        partners = (
            (*words[:place], _Q_OF[word], *words[place + 1 :])
            for place, word in enumerate(words[:16])
            if word in _Q_OF
        )
        if partner := next((each for each in partners if each in by_words), None):
            pairs.append((name, by_words[partner]))
    return pairs
