"""Events on an uncalibrated circle, over random arrays, with no keys but [events]."""

from collections.abc import Callable

import numpy as np

from tests.events.air import Circle, Sent, hopper_and_packets, tag, talkers
from tests.events.hearing import each_has_one_id, heard, processor, stepping_noise
from tools.qualification.section import Run, Section, degrees, rms

# What is sent, for how long and at what rate, the timing that counts, and the share to be found.
_SCENES: dict[str, tuple[Callable[[int], list[Sent]], float, float, float, float]] = {
    "three talkers at 30, 22 and 15 dB": (lambda _: talkers(), 20, 48e3, 0.03, 1),
    "the same at 5, 2 and 0 dB": (lambda _: talkers((5, 2, 0)), 20, 48e3, 0.03, 0),
    "a hopper at 20 dB, and packets": (
        lambda n: hopper_and_packets(4, 240e3, 20, n),
        4,
        240e3,
        0.003,
        0.9,
    ),
    "the same at 6 dB": (lambda n: hopper_and_packets(4, 240e3, 6, n), 4, 240e3, 0.003, 0),
    "an 18 ms tag at 28 dB-Hz": (
        lambda n: tag(40, 28, 7000 + 157 * n, every_s=0.3137),
        13,
        48e3,
        0.018,
        0.85,
    ),
    "the same at 26 dB-Hz": (
        lambda n: tag(40, 26, 7000 + 157 * n, every_s=0.3137),
        13,
        48e3,
        0.018,
        0,
    ),
}


def measure(run: Run) -> Section:
    """Run each scene on several arrays, and then noise alone."""
    section, seeds, rows = Section(), run.trials(6, 1), []
    for name in list(_SCENES)[: run.trials(len(_SCENES), 1)]:
        scene, duration_s, rate_hz, within_s, least = _SCENES[name]
        runs = [
            heard(scene(n), duration_s, rate_hz, within_s, seed=n, array=Circle(n))
            for n in range(seeds)
        ]
        pairs = [pair for each, _ in runs for pair in each]
        shares = [len(each) / len(scene(n)) for n, (each, _) in enumerate(runs)]
        named = sum(
            each_has_one_id(each)
            and {e["emitter"] for e in left} <= {e["emitter"] for _, e in each}
            for each, left in runs
        )
        late_s = [event["t"] - sent.start_s for sent, event in pairs]
        misses_deg = [(event["az_deg"] - sent.az_deg + 180) % 360 - 180 for sent, event in pairs]
        section.require(min(shares) >= least, f"{least:.0%} found, {name}")
        section.require(not least or named == seeds, f"one id for each emitter, {name}")
        found = f"{np.mean(shares):.1%}", f"{min(shares):.0%}", sum(len(left) for _, left in runs)
        errors = f"{1e3 * rms(late_s):.1f} ms", degrees(rms(misses_deg))
        rows.append([name, f"{1e3 * within_s:.0f} ms", *found, *errors, f"{named} of {seeds}"])
    header = ["scene", "timed within", "found", "worst run", "other events", "start, rms"]
    section.table(f"Over {seeds} arrays:", [*header, "azimuth, rms", "one id an emitter"], rows)
    engine, minutes = processor(48e3), run.trials(10, 0)
    false = sum(len(engine.push(stepping_noise(60, 48e3, n)).events) for n in range(minutes))
    section.require(not false, "no event in noise")
    section.parts.append(f"Noise that steps by 14 dB gave {false} events in {minutes} minutes.")
    return section
