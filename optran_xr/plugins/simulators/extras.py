"""The simulators are optional, so their absence gets the command that installs them."""

from importlib.util import find_spec

_PACKAGES = {"gymnasium": "gymnasium", "mobile-env": "mobile_env", "ns3": "ns3"}


def require(extra: str) -> None:
    """Raise unless the extra is installed. Nothing is imported: ns-3 takes a quarter minute."""
    if find_spec(_PACKAGES[extra]) is None:
        raise ModuleNotFoundError(
            f"{extra} is not installed. Install it with: pip install 'optran_xr[{extra}]'",
            name=_PACKAGES[extra],
        )
