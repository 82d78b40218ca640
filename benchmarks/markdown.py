"""Tables as the docs have them."""

from collections.abc import Iterable, Sequence


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A float gets three decimals, and None a dash."""
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(_cell, cells)), "|")
    print(flush=True)


def _cell(value: object) -> str:
    if value is None:
        return "–"
    return f"{value:.3f}" if isinstance(value, float) else str(value)
