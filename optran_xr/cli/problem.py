"""The flags that state the problem: options, capacity, methods and the radio."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from optran_xr.cli.reading import number_or_text
from optran_xr.errors import InputError
from optran_xr.options import CAPACITY_RULES, OPTIONS

Scalar = bool | int | float | str | None

CAPACITY_HELP = f"a number, one for each station as a,b,c, or {' or '.join(CAPACITY_RULES)}"
METHODS_HELP = "names, or [LABEL=]NAME[:KEY=VALUE...] as in sticky=optran:handover_cost=1e5"

_WORDS = {"true": True, "false": False, "none": None}
_RADIO = {
    "frequency": ("HZ", "the carrier frequency (default: 2e9)"),
    "bandwidth": ("HZ", "the bandwidth of stations that state none (default: 10e6)"),
    "noise_figure": ("DB", "the terminals' noise figure (default: 9)"),
    "shadowing": ("DB", "the standard deviation of shadowing (default: 0)"),
    "radio_seed": ("N", "the seed of shadowing and line of sight (default: 0)"),
    "min_sinr": (
        "DB",
        "fair uses no weaker link, except a terminal's fastest; 'none' allows all (default: -6)",
    ),
    "outage_sinr": ("DB", "no method can use a weaker link; -8 is usual (default: none)"),
    "max_efficiency": ("BIT/S/HZ", "the highest spectral efficiency of a link"),
}


def add_option_arguments(group: argparse._ArgumentGroup, names: Iterable[str] = OPTIONS) -> None:
    """Add a flag for each of the named options."""
    for option in (OPTIONS[name] for name in names):
        kind: dict[str, Any] = {"type": _scalar_but_not_none, "metavar": option.metavar}
        if option.type is bool:
            kind = {"action": argparse.BooleanOptionalAction}
        elif option.choices:
            kind = {"choices": option.choices}
        group.add_argument("--" + option.name.replace("_", "-"), help=option.help, **kind)


def add_radio_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--radio`, and a flag for each setting of `Radio`."""
    add = parser.add_argument_group("the radio").add_argument
    models = "macro, pico, uma, umi, uma-los, uma-nlos, umi-los, umi-nlos, free-space"
    others = "a netCDF or zarr file of path losses; or 'measured' if the trace is a log of RSRP"
    add("--radio", metavar="MODEL|FILE", help=f"{models}; {others}")
    for name, (placeholder, summary) in _RADIO.items():
        add("--" + name.replace("_", "-"), metavar=placeholder, help=summary)


def radio_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The radio's flags that were given, as keywords of `Radio`."""
    settings = {name.removeprefix("radio_"): scalar(v) for name, v in given(args, _RADIO).items()}
    return settings | ({} if args.radio is None else {"path_loss": args.radio})


def given(args: argparse.Namespace, names: Iterable[str] = OPTIONS) -> dict[str, Any]:
    """The values of those named flags that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def parse_capacity(text: str) -> Scalar | list[Scalar]:
    """Parse a number, a list of numbers, or a rule's name. The solver checks the values."""
    return (
        [_scalar_but_not_none(each) for each in text.split(",")]
        if "," in text
        else _scalar_but_not_none(text)
    )


def parse_methods(text: str) -> list[str] | dict[str, Any]:
    """Parse 'optran,lp' as a list, and 'lp,sticky=optran:alpha=3' as a mapping for `solvers=`.

    A method without a label is labelled by its solver's name, or by its whole text if that name is
    taken.
    """
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not any(mark in text for mark in "=:"):
        return items
    # The colon in policy.py:mine belongs to the solver's name. Any other begins a setting.
    parts = [re.split(r"(?<!\.py):", item) for item in items]
    heads = [head.strip() for head, *_ in parts]
    methods: dict[str, Any] = {}
    for item, head, (_, *settings) in zip(items, heads, parts, strict=True):
        label, _, name = (part.strip() for part in head.rpartition("="))
        label = label or (name.rpartition(":")[2] if heads.count(head) == 1 else item)
        if label in methods:
            raise InputError(f"{text!r:.80} has the method {label!r} twice. Give each a label.")
        own = pairs(settings, f"The method {label!r}")
        methods[label] = {"solver": name, **{key: scalar(own[key]) for key in own}} if own else name
    return methods


def _scalar_but_not_none(text: str) -> Scalar:
    """Like `scalar`, but 'none' stays text, since argparse uses None for a flag left out."""
    return text if (value := scalar(text)) is None else value


def pairs(texts: Iterable[str], where: str) -> dict[str, str]:
    """Texts like NAME=VALUE as a mapping."""
    found = {}
    for text in texts:
        name, _, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not value or name in found:
            raise InputError(f"{where} takes NAME=VALUE, once for each name, not {text!r}.")
        found[name] = value
    return found


def scalar(text: str) -> Scalar:
    """The number, truth value or None that the text spells, or else the text."""
    return _WORDS.get(text.strip().lower(), number_or_text(text.strip()))
