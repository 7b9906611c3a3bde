"""What `min_sinr` and `outage_sinr` did to a result, in sentences for a report."""

import numpy as np
import xarray as xr

from optran_xr.methods import methods_of
from optran_xr.radio.block import HOPELESS_SINR
from optran_xr.radio.settings import RadioSettings

_POOLED = ("time", "terminal")


def link_notes(result: xr.Dataset, measured: xr.Dataset) -> list[str]:
    """What a reader must know of the weak links in one case of a result with a radio.

    `measured` is `metrics(result)`. Its `sinr` and `rate` are read once.
    """
    stored = result["radio"].item() if "radio" in result.data_vars else result.attrs["radio"]
    settings = RadioSettings.from_json(str(stored))
    methods = methods_of(result)
    on_rates = [label for label, method in methods.items() if method.cost == "rate"]
    sinr, rate = (measured[name].sel(solver=on_rates) for name in ("sinr", "rate"))
    least = -np.inf if settings.min_sinr is None else settings.min_sinr
    figures = xr.Dataset(
        {
            "links": sinr.count(_POOLED),
            "weak": (sinr < least).sum(_POOLED),
            "hopeless": (sinr < HOPELESS_SINR).sum(_POOLED),
            "served": (rate > 0).sum(_POOLED),
            "log_rate": xr.ufuncs.log(rate.where(rate > 0)).sum(_POOLED),
        }
    ).compute()
    notes = []
    limited = [label for label in on_rates if not methods[label].solver.is_rule]
    fair = next((label for label in limited if "optimal" in methods[label].solver.statuses), None)
    if fair is not None and settings.min_sinr is not None:
        notes.append(_of_min_sinr(figures, fair, least))
    hopeless = (figures["hopeless"] / figures["links"].clip(1)).to_series()
    if settings.outage_sinr is None and hopeless.any():
        notes.append(
            f"Under {hopeless.idxmax()}, {_share(hopeless.max())} of the links in use are below "
            f"{HOPELESS_SINR:g} dB SINR, far too weak to work, and still count as served. With "
            "outage_sinr=-8 such links do not exist, and holes in coverage show as unserved."
        )
    return notes


def _of_min_sinr(figures: xr.Dataset, fair: str, least: float) -> str:
    own = figures.sel(solver=fair)
    text = (
        f"{fair} was offered no link under {least:g} dB SINR (min_sinr) but each terminal's "
        "fastest, and is optimal only among the links that it was offered."
    )
    # Geometric means compare only where the same number are served.
    lead = (figures["log_rate"] - own["log_rate"]) / own["served"].clip(1)
    lead = lead.where((figures["served"] == own["served"]) & (figures["weak"] > own["weak"]), 0)
    if lead.max() > 1e-3:
        rival = figures.isel(lead.argmax(...))
        text += (
            f" {rival['solver'].item()} has {_share((rival['weak'] / rival['links']).item())} of "
            "its links under that limit, and a geometric mean rate "
            f"{np.expm1(lead.max().item()):.1%} higher."
        )
    return text + " min_sinr=None offers every link."


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
