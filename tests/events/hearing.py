"""A scene's events, from a `Processor` with no keys but [events], and how they match the truth."""

import numpy as np

import rtbf
from tests.events.air import CENTER_HZ, RADIUS_M, air

ARRAY = {"layout": "circle", "elements": 5, "radius_m": RADIUS_M}


def processor(rate_hz, channels=5, **tables):
    tables = {"array": ARRAY | {"elements": channels}, "events": {}, **tables}
    return rtbf.Processor(tables, rate_hz, CENTER_HZ)


def events_in(samples, rate_hz, **tables):
    engine = processor(rate_hz, samples.shape[1], **tables)
    return sorted(engine.push(samples).events + engine.flush().events, key=lambda event: event["t"])


def matched(sent, events, within_s):
    """Return (transmission, event) pairs that start and end together, and the events left over."""
    pairs, left = [], list(events)
    for each in sent:
        for event in left:
            misses_s = event["t"] - each.start_s, event["t"] + event["duration_s"] - each.stop_s
            miss_hz = abs(event["center_hz"] - CENTER_HZ - each.offset_hz)
            if max(map(abs, misses_s)) <= within_s and miss_hz < max(each.width_hz / 3, 1000):
                pairs.append((each, event))
                left.remove(event)
                break
    return pairs, left


def heard(sent, duration_s, rate_hz, within_s=0.01, **options):
    return matched(sent, events_in(air(sent, duration_s, rate_hz, **options), rate_hz), within_s)


def each_has_one_id(pairs):
    links = {(sent.who, event["emitter"]) for sent, event in pairs}
    return 0 < len(links) == len({who for who, _ in links}) == len({id_ for _, id_ in links})


def worst_miss_deg(pairs):
    return max(abs((e["az_deg"] - s.az_deg + 180) % 360 - 180) for s, e in pairs)


def stepping_noise(seconds, rate_hz, seed):
    """Noise that rises by 14 dB about once a second, for a millisecond to half a second."""
    samples, random = air([], seconds, rate_hz, seed), np.random.default_rng(seed)
    for second in range(seconds):
        first = int((second + random.random() / 2) * rate_hz)
        samples[first : first + int(rate_hz * 10 ** random.uniform(-3, -0.3))] *= 5.01
    return samples
