"""Position fixes as text: for a reader, as JSON lines, as CSV or as GeoJSON."""

import csv
import json
import math
from collections.abc import Iterable
from typing import Any, TextIO

import numpy as np

from rtbf.array import earth
from rtbf.array.angles import wrap_deg
from rtbf.fix.message import Fix
from rtbf.outputs.lines import csv_cell

FORMS = ("table", "jsonl", "csv", "geojson")
_ELLIPSE_POINTS = 48


def write_fixes(rounds: Iterable[list[Fix]], form: str, out: TextIO) -> int:
    """Write each round of fixes as it comes, and return how many there were.

    GeoJSON is one document, so it waits for the end, and holds each id's latest fix.
    """
    count, rows = 0, csv.writer(out, lineterminator="\n")
    latest: dict[int, Fix] = {}
    for fixes in rounds:
        if form == "csv" and fixes and not count:
            rows.writerow(Fix.__annotations__)
        for fix in fixes:
            if form == "csv":
                rows.writerow(csv_cell(_flat(value)) for value in fix.values())
            elif form != "geojson":
                print(_sentence(fix) if form == "table" else json.dumps(fix), file=out)
            else:
                latest[fix["id"]] = fix
        count += len(fixes)
        out.flush()
    if form == "csv" and not count:
        rows.writerow(Fix.__annotations__)
    if form == "geojson":
        features = [part for fix in latest.values() for part in _features(fix)]
        print(json.dumps({"type": "FeatureCollection", "features": features}), file=out)
    return count


def _flat(value: Any) -> Any:
    return (json.dumps(value) if value else "") if isinstance(value, list) else value


def _sentence(fix: Fix) -> str:
    notes = [f"rejected {', '.join(fix['rejected'])}"] if fix["rejected"] else []
    notes += [f"or at {at['lat_deg']:.5f}, {at['lon_deg']:.5f}" for at in fix["also"]]
    text = (
        f"{fix['t']:8.1f} s  fix {fix['id']}  {fix['center_hz'] / 1e6:.4f} MHz  "
        f"{fix['lat_deg']:.6f}, {fix['lon_deg']:.6f}  "
        f"± {fix['major_m']:,.0f} × {fix['minor_m']:,.0f} m along {fix['major_bearing_deg']:.0f}°  "
        + "; ".join([f"from {fix['bearings']} bearings", *notes])
    )
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _features(fix: Fix) -> list[dict[str, Any]]:
    turns = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)
    along = math.radians(90 - fix["major_bearing_deg"])  # anticlockwise from east, as GeoJSON winds
    ring_m = (fix["major_m"] * np.cos(turns) + 1j * fix["minor_m"] * np.sin(turns)) * np.exp(
        1j * along
    )
    lat_deg, lon_deg = earth.moved(
        (fix["lat_deg"], fix["lon_deg"]), np.column_stack([ring_m.real, ring_m.imag])
    ).T
    ring = np.column_stack([fix["lon_deg"] + wrap_deg(lon_deg - fix["lon_deg"]), lat_deg]).tolist()
    shapes = [
        ("fix", "Point", [fix["lon_deg"], fix["lat_deg"]]),
        ("ellipse", "Polygon", [[*ring, ring[0]]]),
        *(("also", "Point", [at["lon_deg"], at["lat_deg"]]) for at in fix["also"]),
    ]
    return [
        {
            "type": "Feature",
            "geometry": {"type": shape, "coordinates": coordinates},
            "properties": {"kind": kind, **fix},
        }
        for kind, shape, coordinates in shapes
    ]
