"""The simulators are optional. If one is missing, the error gives the command to install it."""

from importlib.util import find_spec

_PACKAGES = {"gymnasium": "gymnasium", "mobile-env": "mobile_env", "ns3": "ns3"}


def require(extra: str) -> None:
    """Raise unless the extra is installed. It is not imported, since ns-3 takes 15 s to load."""
    if find_spec(_PACKAGES[extra]) is None:
        raise ModuleNotFoundError(
            f"{extra} is not installed. Install it with: pip install 'optran_xr[{extra}]'",
            name=_PACKAGES[extra],
        )
