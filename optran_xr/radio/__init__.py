"""Radio links: what a terminal receives from each station, and the rate that this allows."""

from optran_xr.radio.laws import MODELS
from optran_xr.radio.model import Radio
from optran_xr.radio.stored import VARIABLES

__all__ = ["MODELS", "VARIABLES", "Radio"]
