"""A radio's settings as a result stores them, with the version of the model."""

import json
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, Protocol

from optran_xr.errors import InputError, suggest
from optran_xr.radio.laws import MODELS

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_MODEL, DEFAULT_FREQUENCY = "macro", 2e9

# A result holds no links, only what gives them again. So a correction that changes the links of the
# same stored variables needs a new version, and the old behaviour stays for results that have none.
MODEL_VERSION = 2


class RadioLike(Protocol):
    """What the modules that `Radio` calls need to know of it."""

    @property
    def path_loss(self) -> "str | xr.DataArray": ...
    @property
    def rsrp(self) -> "xr.DataArray | None": ...
    @property
    def frequency(self) -> float: ...
    @property
    def bandwidth(self) -> float: ...
    @property
    def source(self) -> str: ...
    def to_json(self) -> str: ...


class RadioSettings(NamedTuple):
    """What `Radio.to_json` wrote. `path_loss` is `Radio.source`."""

    path_loss: str
    frequency: float
    bandwidth: float
    noise_figure: float
    shadowing: float
    seed: int
    min_sinr: float | None
    max_efficiency: float | None
    outage_sinr: float | None = None
    version: int = 1

    @staticmethod
    @lru_cache(maxsize=64)
    def from_json(text: str) -> "RadioSettings":
        try:
            stored = json.loads(text)
            if stored.get("version", 1) <= MODEL_VERSION:
                return RadioSettings(**stored)
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"result: its radio's settings are damaged: {text!r:.200}.") from None
        raise InputError(
            f"result has version {stored['version']} of the radio model, and this optran_xr knows "
            f"up to version {MODEL_VERSION}. Upgrade optran_xr."
        )

    @property
    def least(self) -> float:
        """`min_sinr` as a linear ratio."""
        return 0.0 if self.min_sinr is None else 10 ** (self.min_sinr / 10)

    @property
    def outage(self) -> float:
        """`outage_sinr` as a linear ratio."""
        return 0.0 if self.outage_sinr is None else 10 ** (self.outage_sinr / 10)


def model_name(name: object, where: str, hint: str = "") -> str:
    """The name of a known model, whatever its case and hyphens."""
    plain = str(name).strip().lower().replace("_", "-").replace(" ", "-")
    if plain not in MODELS:
        raise InputError(
            f"{where}: there is no model {name!r}.{suggest(plain, MODELS)} "
            f"The models are {', '.join(MODELS)}.{hint}"
        )
    return plain
