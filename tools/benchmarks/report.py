"""The results as Markdown, and their place in the manual."""

import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info

from rtbf.kernels.vectors import VECTOR_BYTES
from tools.benchmarks.timing import Figure, Result

_DOCS = Path(__file__).parents[2] / "docs"
HEADER = (
    "| work | against | rtbf, µs | rival, µs | ratio | target | difference |\n"
    "| --- | --- | ---: | ---: | ---: | ---: | ---: |"
)
_START, _END = "<!-- tools/bench --write replaces from here -->", "<!-- to here -->"


def host() -> str:
    """Name the CPU, the libraries, and the kernel that BLAS chose."""
    libraries = (library for library in threadpool_info() if library["user_api"] == "blas")
    blas = {
        f"{library['internal_api']} ({library.get('architecture', 'default')} kernel, "
        f"threads: {library['num_threads']})"
        for library in libraries
    }
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy"))
    blas_names = ", ".join(sorted(blas)) or "unknown"
    return f"CPU: {_cpu()}, {8 * VECTOR_BYTES}-bit vectors. BLAS: {blas_names}.\nWith {versions}."


def row(result: Result) -> str:
    """Return one line of the table."""
    target = f"{result.target:.3g}×" if result.target else ""
    cells = [
        result.work,
        result.against,
        _microseconds(result.ours_s),
        _microseconds(result.rival_s),
        f"{result.ratio:.{2 if result.ratio < 1 else 1}f}×",
        f"{target} **{result.verdict}**" if result.verdict else target,
        f"{result.error:.0e}" if result.error else "0",
    ]
    return f"| {' | '.join(cells)} |"


def figure_table(figures: Sequence[Figure]) -> str:
    """Return a table, with a column for limits if there are any."""
    rows = [["figure", "measured", "at most"], ["---", "---:", "---:"]]
    for figure in figures:
        most = "" if figure.most is None else f"{figure.most:g} {figure.unit}"
        verdict = f" **{figure.verdict}**" if figure.verdict else ""
        digits = 0 if figure.value >= 100 else 1 if figure.value >= 10 else 2
        measured = f"{figure.value:,.{digits}f} {figure.unit}".replace(" %", "%")
        rows.append([figure.work, measured, most + verdict])
    columns = 2 if all(figure.most is None for figure in figures) else 3
    return "\n".join(f"| {' | '.join(cells[:columns])} |" for cells in rows)


def _without_targets(line: str) -> str:
    cells = line.split(" | ")
    if len(cells) == 7:
        return " | ".join([*cells[:5], cells[6]])
    return " | ".join(cells[:2]) + " |" if len(cells) == 3 else line


def write(page: str, tables: str) -> None:
    """Replace the tables in a page of the manual, which has the figures and not their targets."""
    tables = "\n".join(map(_without_targets, tables.splitlines()))
    path = next(_DOCS.rglob(f"{page}.md"))
    before, rest = path.read_text("utf-8").split(_START)
    path.write_text(f"{before}{_START}\n{tables}\n\n{_END}{rest.split(_END)[1]}", "utf-8")


def _microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:,.{1 if seconds < 1e-4 else 0}f}"


def _cpu() -> str:
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    facts = dict(re.findall(r"^(model name|cpu family)\s*: (.*)", text, re.MULTILINE))
    name = facts.get("model name") or platform.processor() or platform.machine()
    return f"{name} (family {facts['cpu family']})" if "cpu family" in facts else name
