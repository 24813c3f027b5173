"""Frames as a table for people."""

import time
from collections import deque
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rtbf.array.angles import wrap_deg
from rtbf.config.units import format_hertz
from rtbf.engine.results import Result
from rtbf.outputs.sink import Sink
from rtbf.stream.event import Ended, Event
from rtbf.stream.frame import BeamReport, Detection, Frame, Track

_PRINT_EVERY_S = 1.0
_FORGET_BAND_S = 10.0
_LIVE_EVENTS = 10


class TableOutput(Sink):
    """Shows each band's latest frame: in place on a terminal, and otherwise once a second."""

    name, prints = "table", True

    def __init__(self, console: Console, footer: RenderableType | None = None) -> None:
        self._console = console
        self._footer = footer
        self._latest: dict[str, Frame] = {}
        self._printed_at = time.monotonic()
        self._live: Live | None = None
        self._is_new = False
        self._events: deque[Event] = deque(maxlen=_LIVE_EVENTS if console.is_terminal else 1000)

    def write(self, result: Result) -> None:
        frame = result.frame
        before = self._latest.get(frame["band"])
        if before and before.get("capture") != frame.get("capture"):
            self._print()
            self._latest = {}
        self._latest[frame["band"]] = frame
        self._is_new = True
        if not self._console.is_terminal:
            if time.monotonic() - self._printed_at >= _PRINT_EVERY_S:
                self._print()
        elif self._live is None:
            self._live = Live(
                console=self._console,
                get_renderable=self._with_footer,
                refresh_per_second=8,
                transient=True,
                redirect_stdout=False,
            )
            self._live.start()

    def write_event(self, ended: Ended) -> None:
        self._events.append(ended.event)
        self._is_new = True

    def close(self) -> None:
        if self._live:
            self._live.stop()
        self._print()

    def _print(self) -> None:
        if self._is_new:
            self._console.print(self._tables())
            self._events.clear()
        self._printed_at, self._is_new = time.monotonic(), False

    def _with_footer(self) -> RenderableType:
        return Group(self._tables(), self._footer) if self._footer else self._tables()

    def _tables(self) -> RenderableType:
        frames = list(self._latest.copy().values())
        newest_s = max((frame["t"] for frame in frames), default=0.0)
        for frame in frames:
            if frame["t"] < newest_s - _FORGET_BAND_S:
                self._latest.pop(frame["band"], None)
        parts = [part for frame in frames for part in _frame_parts(frame)]
        if events := self._events.copy():
            parts += [_table([*map(_event_row, events)]), Text()]
        return Group(*parts)


def _event_row(event: Event) -> dict[str, str]:
    bearing_deg = event["bearing_deg"] if "station" in event else None
    return {
        "emitter": str(event["emitter"]),
        "start": _number(event["t"], ".3f", " s"),
        "length": _number(event["duration_s"], ".3f", " s"),
        "MHz": _number(event["center_hz"] / 1e6, ".4f", ""),
        "azimuth": _number(event["az_deg"], ".1f", "°"),
        "bearing": _number(bearing_deg and round(bearing_deg, 1) % 360, ".1f", "°"),
        "SNR": _number(event["snr_db"], ".0f", " dB"),
        "flags": _printable(" ".join(event["flags"])),
    }


def _frame_parts(frame: Frame) -> Iterator[RenderableType]:
    heading = Text()
    if "capture" in frame:
        heading.append(f"{_printable(frame['capture'])}  ", "bold")
    heading.append(_printable(frame["band"]), "bold")
    heading.append(f"  {format_hertz(frame['center_hz'])}  t = {frame['t']:.2f} s  ")
    heading.append(_printable(" ".join(frame["flags"])), "bold yellow")
    yield heading
    if frame["tracks"]:
        yield from _source_tables([_track_row(track) for track in frame["tracks"]])
    elif frame["detections"]:
        rows = [{"track": "not yet", **_source_row(each)} for each in frame["detections"]]
        yield from _source_tables(rows)
    else:
        yield Text("  no sources", "dim")
    if frame["beams"]:
        yield _table([_beam_row(beam) for beam in frame["beams"]])
    yield Text()


def _source_tables(rows: list[dict[str, str]]) -> Iterator[Table]:
    """Give a radar's targets a closer-set table of their own, so that both fit 80 columns."""
    if targets := [row for row in rows if row["range"]]:
        table = _table(targets)
        table.collapse_padding, table.pad_edge = True, False
        yield table
    if others := [row for row in rows if not row["range"]]:
        yield _table(others)


def _source_row(source: Detection | Track) -> dict[str, str]:
    also = [_number(other["az_deg"], ".1f", "°") for other in source["also"]]
    return {
        "azimuth": _number(source["az_deg"], ".2f", "°"),
        "sigma": _sigma(source["sigma_deg"]),
        "elevation": _number(source["el_deg"], ".2f", "°"),
        "range": _distance(source.get("range_m")),
        "Doppler": _number(source.get("doppler_hz"), "+.1f", " Hz"),
        "SNR": _number(source["snr_db"], ".1f", " dB"),
        "or at": " ".join(also[:3]) + (" …" if also[3:] else ""),
    }


def _sigma(sigma_deg: float) -> str:
    return (
        "<0.001°"
        if sigma_deg < 5e-4
        else _number(sigma_deg, ".3f" if sigma_deg < 1 else ".1f", "°")
    )


def _track_row(track: Track) -> dict[str, str]:
    bearing_deg = track["bearing_deg"]
    row = {
        "track": str(track["id"]),
        "emitter": str(track.get("emitter") or ""),
        **_source_row(track),
        "bearing": _number(bearing_deg and round(bearing_deg, 1) % 360, ".1f", "°"),
        "rate": _number(track["rate_deg_s"], "+.2f", "°/s"),
        "state": "coasting" if track["coasting"] else "held",
    }
    if "range_m" in track:  # there is room for only what the other columns do not tell
        row["rate"] = "" if row["Doppler"] else _number(track["range_rate_m_s"], "+.1f", " m/s")
        if abs(wrap_deg((bearing_deg or 0.0) - track["az_deg"])) < 0.05:
            row["bearing"] = ""
    return row


def _beam_row(beam: BeamReport) -> dict[str, str]:
    return {
        "beam": _printable(beam["name"]),
        "azimuth": _number(beam["az_deg"], ".2f", "°"),
        "elevation": _number(beam["el_deg"] or None, ".2f", "°"),
        "power": _number(beam["power_db"], ".1f", " dBFS"),
        "SINR": _number(beam.get("sinr_db"), ".1f", " dB"),
        "track": str(beam.get("track") or ""),
        "monopulse": _number(beam["monopulse_az_deg"], ".2f", "°"),
        "monopulse el": _number(beam["monopulse_el_deg"], ".2f", "°"),
        "flags": _printable(" ".join(beam.get("flags", ()))),
    }


def _table(rows: Sequence[dict[str, str]]) -> Table:
    """Lay out rows that share their keys, leaving out the columns that are empty."""
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for place, column in enumerate(columns):
        table.add_column(column, justify="right" if place else "left")
    for row in rows:
        table.add_row(*(Text(row[column]) for column in columns))
    return table


def _number(value: float | None, form: str, unit: str) -> str:
    return "" if value is None else f"{value:{form}}{unit}"


def _distance(range_m: float | None) -> str:
    if range_m is None or range_m < 1000:
        return _number(range_m, ".1f", " m")
    return _number(range_m / 1000, ".3f", " km")


def _printable(text: str) -> str:
    """Keep a name from another program from steering the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
