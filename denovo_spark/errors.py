"""The error that users see."""

import difflib
from collections.abc import Iterable


class UserError(Exception):
    """Bad input or settings. The message is one line that names the file or setting and the cause."""

    exit_status = 1


class PartlyFailed(UserError):
    """A run came to its end, and some of its independent parts did not."""

    exit_status = 3


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known word, or else all of them."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f"did you mean '{by_lower[nearest[0]]}'?" if nearest else f"known: {', '.join(by_lower.values())}"
