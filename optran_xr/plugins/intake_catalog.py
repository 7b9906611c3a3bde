"""The catalog that comes with the package: `ox.catalog`, and `intake.cat.optran`."""

import warnings
from typing import Any

from intake.catalog.local import LocalCatalogEntry, YAMLFileCatalog

from optran_xr.package_data import shipped_folder


class _QuietEntry(LocalCatalogEntry):
    """intake warns of a shell command for every parameter that is text, though there is none."""

    def _create_open_args(self, user_parameters: dict[str, Any]) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Shell command not executed")
            return super()._create_open_args(user_parameters)


class ShippedCatalog(YAMLFileCatalog):
    """Real traces, station lists and scenarios. `list(catalog)` names them.

    Examples
    --------
    >>> import optran_xr as ox
    >>> dict(ox.catalog["harbor"](step="5min").read().sizes)
    {'time': 12, 'terminal': 295}
    """

    def parse(self, text: str) -> None:
        """Read the entries from YAML."""
        super().parse(text)
        for entry in self._entries.values():
            entry.__class__ = _QuietEntry


catalog = ShippedCatalog(
    str(shipped_folder("catalogs") / "catalog.yaml"), name="optran", getenv=False, getshell=False
)
