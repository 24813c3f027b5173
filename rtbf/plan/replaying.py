"""The plan that plays a capture through a pipeline, whatever source the pipeline names."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rtbf.capture.opening import stored_array
from rtbf.config.tables import CommandLineText, home_expanded
from rtbf.errors import InputError
from rtbf.plan.pipeline import PipelineFile, Plan, plan_pipeline

_TUNING_KEYS = ("sample_rate_hz", "center_hz")
_NOT_GEOMETRY = ("heading_deg", "phase_error_deg", "calibration")


class NoArray(InputError):
    """Nothing says where a capture's antennas were."""


def replay_plan(
    base: PipelineFile,
    files: Sequence[str],
    array: Mapping[str, Any] | None,
    changes: Mapping[str, Any],
) -> Plan:
    """Plan one capture, held in one file or in a file for each channel.

    The geometry is `array`, or else the pipeline's, or else the capture's own. `changes` are
    dotted keys, set last.
    """
    if array or "array" not in base.tables:
        array = array or stored_array(home_expanded(Path(files[0])), changes.get("source.select"))
        if array is None:
            raise NoArray(
                f"{files[0]} does not say where its antennas were. Add --array, such as "
                "--array line:4:0.0625 (metres) or line:4:0.5wl, or take them from a --pipeline."
            )
        kept = _part_of(base, "array", _NOT_GEOMETRY)
        base = base.changed({"array": {**kept, **array}})
    changes = {"source.path": [CommandLineText(file) for file in files], **changes}
    if _part_of(base, "source", ["driver"]) == {"driver": "replay"}:
        return plan_pipeline(base.changed(changes))
    try:
        return plan_pipeline(base.changed({"source": {"driver": "replay"}, **changes}))
    except InputError:
        # A radio's tuning stands in for a file that is silent, but never overrides one that is not.
        if not (tuning := _part_of(base, "source", _TUNING_KEYS)):
            raise
        return plan_pipeline(base.changed({"source": {"driver": "replay", **tuning}, **changes}))


def _part_of(file: PipelineFile, table: str, keys: Sequence[str]) -> dict[str, Any]:
    values = file.tables.get(table)
    return {key: values[key] for key in keys if key in values} if isinstance(values, dict) else {}
