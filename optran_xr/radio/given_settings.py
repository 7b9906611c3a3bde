"""The settings that the stations and the trace give a radio: in our units, and checked."""

import json
import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.radio.laws import MODELS
from optran_xr.radio.settings import DEFAULT_FREQUENCY
from optran_xr.radio.stored import VARIABLES
from optran_xr.radio_settings import STATION_SETTINGS, Setting
from optran_xr.traces.text import shown
from optran_xr.traces.units import converted

_MOST_NAMED = 60


def stored_setting(setting: Setting, variable: xr.Variable, labels: pd.Index) -> xr.Variable:
    """`variable`, whose last dimension has these labels, as a result stores it."""
    attrs = VARIABLES[setting.stored].attrs
    if setting.quantity:
        return xr.Variable(variable.dims, _numbers(variable, setting, labels), attrs)
    codes, texts = label_codes(variable)
    if setting.choices:
        return xr.Variable(variable.dims, _chosen(texts, setting)[codes], attrs)
    return xr.Variable(variable.dims, codes, attrs | {"labels": json.dumps(texts)})


def warn_of_defaults(
    source: str, frequency: float, settings: Mapping[str, xr.Variable], unused: list[str]
) -> None:
    """Say so if the radio falls back on a default that an unused column of the list may hold."""
    if not unused:
        return

    def is_lacking(name: str) -> bool:
        return f"station_{name}" not in settings or bool(settings[f"station_{name}"].isnull().any())

    defaults = []
    if source != "rsrp" and is_lacking("power"):
        defaults.append(f"a power of {STATION_SETTINGS['power'].default:g} dBm")
    if source in MODELS and frequency == DEFAULT_FREQUENCY and is_lacking("frequency"):
        defaults.append(f"a frequency of {frequency / 1e9:g} GHz")
    if not settings.keys() & {"station_band", "station_carrier", "station_frequency"}:
        defaults.append("one band for all")
    if defaults:
        names = ", ".join(map(shown, unused[:_MOST_NAMED])) + ", ..." * (len(unused) > _MOST_NAMED)
        warnings.warn(
            f"The radio runs on defaults ({', '.join(defaults)}), while these columns of the "
            f"station list were not used: {names}. If one holds such a setting, name it, as in "
            "columns={'power': NAME}; if none does, give the stations those variables.",
            stacklevel=2,
        )


def label_codes(labels: xr.Variable) -> tuple[NDArray[np.int32], list[str]]:
    """Labels as indices into a list of texts. A missing label is the empty text."""
    codes, found = pd.factorize(labels.values.ravel(), use_na_sentinel=False)
    texts = np.array([label_text(label) for label in found], object)
    merged, names = pd.factorize(texts)
    return merged[codes].reshape(labels.shape).astype(np.int32), names.tolist()


def label_text(label: object) -> str:
    """The same text for 7, 7.0, b"7" and " 7"."""
    if isinstance(label, bytes):
        label = label.decode()
    if isinstance(label, float | np.floating) and label.is_integer():
        label = int(label)
    return "" if pd.isna(label) else str(label).strip()


def check_limits(values: Floats, setting: Setting, labels: pd.Index) -> Floats:
    """`values`, whose last axis has these labels, unless one is outside the setting's limits."""
    least, most = setting.limits
    if (wrong := np.argwhere((values < least) | (values > most))).size:
        value, label = values[*wrong[0]], pd.Index(labels).tolist()[wrong[0, -1]]
        limit = f"over {most:g}" if value > most else f"under {least:g}"
        whose = f"the {setting.name} of {label!r}" if setting.dim == "station" else None
        raise InputError(
            f"{_holder(setting)}: {whose or f'a {setting.name}'} is {value:g} {setting.units}, "
            f"which is {limit}. {setting.hint}"
        )
    return values


def _chosen(labels: list[str], setting: Setting) -> NDArray[np.int32]:
    """The place of each label among the setting's choices."""
    places = {choice: place for place, choice in enumerate(setting.choices)}
    if unknown := [label for label in labels if label and label not in places]:
        choices = " or ".join(map(repr, setting.choices))
        if places.keys() & labels:
            raise InputError(
                f"stations: there is no {setting.name} {unknown[0]!r}. Give {choices}."
            )
        # None is ours, so the variable means something else, such as an antenna's make.
        warnings.warn(
            f"Not used: the stations' {setting.name}, such as {unknown[0]!r}. The radio knows "
            f"{choices}, and takes the first.",
            stacklevel=2,
        )
    return np.array([places.get(label, 0) for label in labels], np.int32)


def _holder(setting: Setting) -> str:
    return "stations" if setting.dim == "station" else "trace"


def _numbers(variable: xr.Variable, setting: Setting, labels: pd.Index) -> Floats:
    """Lazy if the variable is. Then each chunk is checked when it is read."""
    name = f"{_holder(setting)}: {setting.name}"
    try:
        values = variable.data.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers ({error}).") from None
    values = converted(values, variable.attrs.get("units"), str(setting.quantity), name)
    check = partial(check_limits, setting=setting, labels=labels)
    if hasattr(values, "dask"):
        whole_rows = values.rechunk({-1: -1})
        return whole_rows.map_blocks(check, meta=np.empty((0,) * values.ndim))
    return check(values)
