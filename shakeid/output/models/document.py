"""What every format gives back, and the comment at the head of a text one."""

import textwrap
from collections.abc import Iterable
from typing import NamedTuple


class Document(NamedTuple):
    content: bytes
    notes: list[str]  # for the user: the fit's, and then the format's


def comment(sentences: Iterable[str]) -> str:
    """Lines of Python or YAML. A user's name in them cannot end its line, and so cannot become code."""
    plain = ("".join(letter if letter.isprintable() else " " for letter in sentence) for sentence in sentences)
    return "\n".join(textwrap.fill(text, 120, initial_indent="# ", subsequent_indent="#   ") for text in plain)
