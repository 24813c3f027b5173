"""`rtbf check`."""

from collections.abc import Iterator
from typing import Any

import click

from rtbf.cli.options import set_option
from rtbf.config.units import format_hertz
from rtbf.engine.engine import Engine
from rtbf.outputs.streams.opening import check_tuning, described
from rtbf.plan.pipeline import Plan, plan_pipeline, read_pipeline
from rtbf.stages.directions import Directions
from rtbf.stages.memory import format_bytes, needs


@click.command()
@click.argument("pipeline")
@set_option
def check(pipeline: str, overrides: dict[str, Any]) -> None:
    """Check PIPELINE, and say what it would do. No radio or socket is opened."""
    plan = plan_pipeline(read_pipeline(pipeline).changed(overrides))
    for line in list(_description(plan, Engine(plan.setup))):
        click.echo(line)


def _description(plan: Plan, engine: Engine) -> Iterator[str]:
    settings, stream = plan.settings, plan.stream
    yield f"{plan.file.origin} is good."
    rate = format_hertz(stream.sample_rate_hz, "S/s") if stream.sample_rate_hz else "its own rate"
    center = format_hertz(stream.center_hz) if stream.center_hz else "its own frequency"
    yield f"  source  {stream.name}: {settings.antennas.channels} channels, {rate}, at {center}"
    groups = f" in {len(settings.subarrays.groups)} subarrays" if settings.subarrays else ""
    yield f"  array   {settings.array.layout}, {settings.array.count} elements{groups}"
    if table := settings.array.table:
        kinds, rows, columns, _ = table.values.shape
        polarizations = "one polarisation" if kinds == 1 else "two polarisations"
        yield f"  table   {columns} azimuths by {rows} elevations, {polarizations}"
    samples = settings.frames.samples
    length = f" ({samples / stream.sample_rate_hz * 1e3:.4g} ms)" if stream.sample_rate_hz else ""
    yield f"  frames  {samples:,} snapshots{length}"
    view = engine.site.view
    looks = "azimuth {:.4g}° to {:.4g}°".format(*view.az_range_deg)
    if view.el_range_deg:
        looks += ", elevation {:.4g}° to {:.4g}°".format(*view.el_range_deg)
    yield f"  search  {engine.stage(Directions).method}, {looks}"
    for band in settings.bands:
        place = (
            format_hertz(band.center_hz)
            if band.center_hz
            else f"offset {format_hertz(band.offset_hz or 0)}"
        )
        yield f"  band    {band.name}: {format_hertz(band.bandwidth_hz)} wide, at {place}"
    if settings.survey:
        yield "  survey  a band for each emitter found"
    for beam in settings.beams:
        follow = beam.pointing[2]
        points = f"follows {follow}" if follow else f"at {beam.az_deg:g}°"
        extras = {
            f"{beam.taper} taper": beam.taper != "uniform",
            "tapered dish": beam.taper_power,
            "designed weights": beam.design,
            "filled": beam.fill,
            "multiplied": beam.multiply,
            f"{beam.subbands} sub-bands": beam.subbands > 1,
            f"rank {beam.rank}": beam.rank > 1,
            beam.adapt: beam.adapt != "none",
            "monopulse" + " by rooting" * (beam.monopulse == "rooting"): beam.monopulse,
        }
        yield f"  beam    {beam.name}: {', '.join([points, *filter(extras.get, extras)])}"
    for each in settings.streams:
        check_tuning(each, plan)
        yield f"  stream  {described(each, plan)}"
    total, room = sum(needs(plan.setup, engine.site).values()), plan.setup.room_bytes
    unknown = "" if stream.sample_rate_hz or not (settings.bands or settings.radar) else " or more"
    yield f"  memory  about {format_bytes(total)}{unknown}, of {format_bytes(room)}"
    if settings.output.publish:
        yield f"  publish {settings.output.publish}"
