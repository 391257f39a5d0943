"""Tables as the docs hold them."""

import math
from collections.abc import Iterable


def print_table(title: str, rows: Iterable[Iterable[object]]) -> None:
    """The first row is the heading. Floats get one decimal, and NaN is left blank."""
    heading, *body = [[_text(cell) for cell in row] for row in rows]
    print(f"\n{title}\n")
    for row in (heading, ["---"] * len(heading), *body):
        print(f"| {' | '.join(row)} |", flush=True)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.1f}"
    return str(cell)
