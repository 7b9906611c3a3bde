"""Labels, numbers and lists as people write them."""

from collections.abc import Sequence
from math import isfinite, isnan

LONGEST_LABEL = 80


class Caution(str):
    """A paragraph that is set off from the others."""


class Explanation(str):
    """A paragraph in small type that says how to read a plot."""


class KeyFigures(list[tuple[str, str, str]]):
    """Figures that are shown large. Each has a name, a value, and a remark such as its baseline."""


def shorten(label: object, length: int = LONGEST_LABEL) -> str:
    text = str(label)
    return text if len(text) <= length else text[: length - 1] + "…"


def plain(text: str) -> str:
    """Text that is not typeset as mathematics: a space of no width breaks up $$, \\[ and \\(."""
    return text.translate({ord("$"): "$\u200b", ord("\\"): "\\\u200b"})


def brief(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def number(value: float) -> str:
    """Four significant digits, without an exponent in the everyday range; a dash for NaN."""
    if not isfinite(value):
        return "–" if isnan(value) else f"{value}".replace("inf", "∞")
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    """The items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
