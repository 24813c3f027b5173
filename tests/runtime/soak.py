"""Fault after fault on an emulated Pluto under `rtbf run`. `tools/soak` runs it at length."""

import argparse
import errno
import itertools
import os
import signal
import statistics
import sys
import time
from collections import defaultdict

from tests.emulators.iio_radios import emulated
from tests.emulators.iiod import Faults
from tests.runtime.service import LIGHT, children_of, controlled, is_alive, sees, service, usage

KINDS = ("unplug", "stall", "short blocks", "errors", "kill", "freeze")
BACK_WITHIN_S = 10
GROWTH_MB = 8

_AZ_DEG = 20
_FAULTS = {
    "stall": Faults(stall=True),
    "short blocks": Faults(block_share=0.5),
    "errors": Faults(read_errno=errno.EIO),
}
_SIGNALS = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}


def recovery_s(kind, radio, engine):
    """Inject a fault, mend it once it is noticed, and time the return of the track."""
    engine.frames.clear()
    last, before = engine.next_frame(), engine.status()["restarts"]
    if kind in _SIGNALS:
        (driver,) = children_of(engine.process.pid)
        os.kill(driver, _SIGNALS[kind])
    elif kind == "unplug":
        radio.unplug()
    else:
        radio.faults = _FAULTS[kind]
    struck_at = time.monotonic()
    if kind in _SIGNALS:
        engine.wait_until(lambda: not is_alive(driver))
    else:
        engine.wait_until(lambda: engine.status()["problem"])
        radio.faults = Faults()
        if kind == "unplug":
            radio.replug()
    mended_at = time.monotonic()
    engine.wait_until(lambda: engine.status()["restarts"] > before)
    for _ in range(3):  # the first may be the frame that the fault cut short
        engine.next_frame()
    gap = max(engine.frames, key=lambda frame: frame["lost_samples"])
    back = engine.next_frame(sees(_AZ_DEG), start=engine.frames.index(gap))
    assert "gap" in gap["flags"]
    assert back["center_hz"] == last["center_hz"], "the settings were not applied again"
    assert gap["t"] - last["t"] > mended_at - struck_at - 0.5, "the outage was not counted"
    return back["came_at"] - mended_at


def soak(kinds):
    """Return each kind's recovery times, the usage at the start and after each, and the log."""
    times_s, usages = defaultdict(list), []
    tone = {"az_deg": _AZ_DEG, "signal": "tone", "offset_hz": 100e3}
    with (
        emulated("pluto", [tone], center_hz=915e6, **LIGHT) as radio,
        service("run", controlled(radio.tables)) as engine,
    ):
        engine.next_frame(sees(_AZ_DEG))
        usages.append(_settled_usage(engine))
        for kind in kinds:
            times_s[kind].append(recovery_s(kind, radio, engine))
            usages.append(_settled_usage(engine))
            assert len(children_of(engine.process.pid)) == 1
        assert engine.terminate()[0] == 0
    return times_s, usages, engine.log


def _settled_usage(engine):
    """The least of a few readings, since a notice or a request holds a socket for a moment."""
    readings = [engine.next_frame() and usage(engine.process.pid) for _ in range(4)]
    return type(readings[0])(*map(min, zip(*readings, strict=True)))


def misses(times_s, usages):
    found = [f"slow after {kind}" for kind, each in times_s.items() if max(each) > BACK_WITHIN_S]
    first, last = usages[0], usages[-1]
    found += ["memory grew"] * (last.memory_mb > first.memory_mb + GROWTH_MB)
    found += ["threads grew"] * (last.threads > first.threads)
    return found + ["descriptors grew"] * (last.descriptors > first.descriptors)


def main():
    parser = argparse.ArgumentParser(prog="tools/soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=100, help="how many, in turn: default 100")
    count = max(parser.parse_args().faults, 1)

    def kinds():
        for number, kind in enumerate(itertools.islice(itertools.cycle(KINDS), count), 1):
            print(f"{number} of {count}: {kind}", file=sys.stderr)
            yield kind

    times_s, usages, log = soak(kinds())
    print(f"{'fault':14}count  median s  longest s")
    for kind, each in times_s.items():
        print(f"{kind:14}{len(each):5}{statistics.median(each):10.1f}{max(each):11.1f}")
    print("\nafter faults  memory MB  threads  descriptors")
    for done in sorted({count * share // 5 for share in range(6)}):
        print("{:12}{:11.1f}{:9}{:13}".format(done, *usages[done]))
    found = misses(times_s, usages)
    print(
        f"\n{len(log)} lines were logged.", f"Missed: {', '.join(found)}." if found else "Passed."
    )
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
