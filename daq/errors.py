"""The error that a user can cure."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cure; commands print it and exit with status 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The cure for a name that is not among `choices`."""
    names = list(choices)
    folded = {name.casefold(): name for name in names}
    if close := difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7):
        return f"Did you mean '{folded[close[0]]}'?"
    shown = ", ".join(names[:24]) + (", …" if len(names) > 24 else "")
    return f"Choose from: {shown}." if names else "There are none to choose from."
