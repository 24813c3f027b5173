"""Several captures, one after another, as one source."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

from rtbf.engine.plan import Plan
from rtbf.stream.block import Block
from rtbf.stream.driver import Driver


class _Playlist(Driver):
    """Each capture is a stream of its own, unless it carries on the one before."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        super().__init__(plans[0].driver.settings, plans[0].driver.antennas)
        self._plans = plans

    @property
    def live(self) -> bool:
        return self._plans[0].driver.live

    def blocks(self) -> Generator[Block | None, None, None]:
        stream, reached = "", 0
        for plan in self._plans:
            is_first = True
            with closing(plan.driver.blocks()) as blocks:
                for block in blocks:
                    if block is None:
                        yield None
                        continue
                    # The parts of a rotated recording share one sample count.
                    if is_first and not 0 < reached <= block.sample:
                        name = plan.stream.name
                        stream = f"{name} (again)" if name == stream else name
                    is_first, reached = False, block.sample + block.snapshots
                    yield replace(block, stream=stream, end=False)


def one_after_another(plans: Sequence[Plan]) -> Plan:
    """Return the first plan, fed by every plan's source in turn."""
    if len(plans) == 1:
        return plans[0]
    lengths = [plan.stream.snapshots for plan in plans]
    total = None if None in lengths else sum(filter(None, lengths))
    stream = replace(plans[0].stream, name=f"{len(plans)} captures", snapshots=total)
    return replace(
        plans[0],
        driver=_Playlist(plans),
        stream=stream,
        names_captures=True,
        captures=tuple(path for plan in plans for path in plan.captures),
    )
