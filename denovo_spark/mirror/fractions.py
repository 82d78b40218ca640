"""Fraction numbers, from the order of file names."""

import re
from collections.abc import Sequence

from denovo_spark.errors import UserError


def number_fractions(a_files: Sequence[str], b_files: Sequence[str]) -> dict[str, int]:
    """Each digest's files counted from 1, in the order in which people sort them: F2 before F10."""
    if len(a_files) != len(b_files):
        raise UserError(
            f"--fraction-window needs one file a fraction in each digest, "
            f"but got {len(a_files)} and {len(b_files)}"
        )
    return {
        file: number
        for files in (a_files, b_files)
        for number, file in enumerate(sorted(files, key=_naturally), 1)
    }


def _naturally(file: str) -> list[str | int]:
    return [int(part) if at % 2 else part.lower() for at, part in enumerate(re.split(r"([0-9]+)", file))]
