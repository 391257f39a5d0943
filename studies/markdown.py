"""Tables as the docs hold them."""

from collections.abc import Iterable


def print_table(title: str, rows: Iterable[Iterable[object]]) -> None:
    """The first row is the heading. Floats get one decimal."""
    heading, *body = [
        [f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    print(f"\n{title}\n")
    for row in (heading, ["---"] * len(heading), *body):
        print(f"| {' | '.join(row)} |", flush=True)
