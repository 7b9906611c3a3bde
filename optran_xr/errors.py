"""The errors that users are meant to see, and to catch."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """An argument or a file cannot be used. The message says what, where and what to do."""


class InfeasibleError(ValueError):
    """The stations cannot serve every terminal, or no packing of whole terminals was found."""


class VerificationError(ValueError):
    """A result's numbers do not prove what its status claims. The message names the snapshot."""


def suggest(word: object, known: Iterable[str]) -> str:
    """The sentence " Did you mean 'x'?" for the nearest known word, or nothing if none is near."""
    near = get_close_matches(str(word).lower().replace("-", "_"), list(known), 1, cutoff=0.5)
    return f" Did you mean {near[0]!r}?" if near else ""
