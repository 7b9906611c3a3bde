"""Turns the quantities that lists give, such as EIRP or an EARFCN, into the radio's settings."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from optran_xr.radio_settings import LIST_ROLES, STATION_SETTINGS
from optran_xr.traces.channel_numbers import FIRST_NR_ARFCN, downlink_frequency, subcarriers

_DIPOLE_GAIN = 2.15  # dBi: ERP is measured against a half-wave dipole
_COLUMN_GAIN = 18.0  # dBi: the peak of TR 38.901's antenna, to which `gain` is added
_ASSUMED_BANDWIDTH = 10e6
_LAST_WIFI_CHANNEL = 233
_CHANNELS = ("earfcn", "nr_arfcn", "channel")
_NO_CHANNEL = ("", "0", "-1", "65535", "2147483647")
_KEPT = (*STATION_SETTINGS, "z", "site")


class Derivation:
    """`table` has a column for each role, in our units. Afterwards it has only settings.

    `idle` lists the roles that added nothing. `doubt` takes a role and a sentence on its column.
    """

    def __init__(self, table: pd.DataFrame, doubt: Callable[[str, str], None]) -> None:
        self.table, self.doubt = table, doubt
        self.idle: set[str] = set()
        self._carriers()
        self._power()
        self._tilt()
        self._flags()
        self.table = table.drop(columns=list(LIST_ROLES.keys() - _KEPT), errors="ignore")

    def _numbers(self, role: str) -> pd.Series:
        return self.table.get(role, pd.Series(np.nan, self.table.index))

    def _labels(self, role: str) -> pd.Series:
        return self.table.get(role, pd.Series("", self.table.index)).fillna("").astype(object)

    def _fill(self, name: str, values: pd.Series) -> bool:
        """Fill the gaps of a setting, and say whether any was filled."""
        if filled := (self._numbers(name).isna() & values.notna()).any():
            self.table[name] = self._numbers(name).fillna(values)
        return bool(filled)

    def _carriers(self) -> None:
        """Cells share a carrier by channel number, else by frequency, else by their labels."""
        table, channel = self.table, pd.Series("", self.table.index, object)
        numbered = {
            role: _channel_labels(self._labels(role)) for role in _CHANNELS if role in table
        }
        for role, labels in numbered.items():
            # A sheet of both LTE and NR may write 0 in the column that does not apply.
            others = [each for other, each in numbered.items() if other != role]
            elsewhere = sum(~each.isin(_NO_CHANNEL) for each in others) > 0
            labels = labels.mask((channel != "") | (labels.isin(_NO_CHANNEL) & elsewhere), "")
            self._frequency_of(role, labels)
            channel = channel.where(channel != "", labels)
        frequency, own = self._numbers("frequency"), self._labels("carrier")
        megahertz = (
            frequency.map(lambda hertz: f"{hertz / 1e6:.10g}", "ignore").astype(object).fillna("")
        )
        if (channel != "").any():
            # A row without a number belongs with those that have its frequency.
            known = channel[channel != ""].groupby(frequency).first()
            table["carrier"] = channel.where(channel != "", frequency.map(known)).fillna("")
            self.idle.add("carrier")
        elif "carrier" in table and frequency.notna().any():
            if (frequency.groupby(own).nunique() > 1).any():  # each site counts its own
                del table["carrier"]
                self.idle.add("carrier")
        elif "carrier" in table and (self._labels("band").groupby(own).nunique() > 1).any():
            table["carrier"] = (self._labels("band") + " " + own).str.strip()
        if "band" not in table and ("carrier" in table or "frequency" in table):
            table["band"] = self._labels("carrier").where(self._labels("carrier") != "", megahertz)

    def _frequency_of(self, role: str, labels: pd.Series) -> None:
        numbers = pd.to_numeric(labels, errors="coerce").astype(float)
        hertz = pd.Series(downlink_frequency(numbers.to_numpy()), labels.index)
        hertz = hertz.where((numbers > 0) & (numbers % 1 == 0))
        if role != "earfcn":  # a lower number may be of GSM, UMTS or Wi-Fi
            hertz = hertz.where(numbers >= FIRST_NR_ARFCN)
        if (apart := abs(np.log2(hertz / self._numbers("frequency"))) > 0.5).any():
            row = apart.idxmax()
            self.doubt(
                role,
                f"has {labels[row]}, which is {hertz[row] / 1e6:g} MHz, beside a frequency of "
                f"{self.table['frequency'][row] / 1e6:g} MHz. The frequency was used: check both.",
            )
        self._fill("frequency", hertz)
        lacking = (labels != "") & self._numbers("frequency").isna()
        if role == "channel":
            lacking &= numbers > _LAST_WIFI_CHANNEL
        if lacking.any():
            remedy = "Correct it, or add a column of frequencies."
            if role != "earfcn":
                remedy = "If these are channels of LTE, name the column as 'earfcn' in columns=."
            self.doubt(
                role,
                f"has {labels[lacking].iloc[0]}, whose downlink frequency is not known, so the "
                f"radio's will be used. {remedy}",
            )

    def _power(self) -> None:
        """The power at the antenna's port, so that power + gain is the EIRP."""
        built_in = _COLUMN_GAIN * (self._labels("antenna") == "38.901")
        bandwidth = self._numbers("bandwidth")
        if "element_power" in self.table:
            guessed = self._numbers("power").isna() & self.table["element_power"].notna()
            count = subcarriers(bandwidth.fillna(_ASSUMED_BANDWIDTH).to_numpy())
            total = self.table["element_power"] + 10 * np.log10(count)
            if not self._fill("power", total):
                self.idle.add("element_power")
            if (guessed & bandwidth.isna()).any():
                self.doubt(
                    "element_power",
                    "is a power per resource element, but a station has no bandwidth. Its whole "
                    "power was reckoned for 10 MHz. Add a column of bandwidths.",
                )
        for role, reference in (("eirp", 0.0), ("erp", _DIPOLE_GAIN)):
            radiated = self._numbers(role) + reference - built_in
            gain = radiated - self._numbers("power")
            gave_gain = self._fill(
                "gain", gain.where(gain.between(*STATION_SETTINGS["gain"].plausible))
            )
            gave_power = self._fill("power", radiated - self._numbers("gain").fillna(0))
            if not (gave_gain or gave_power):
                self.idle.add(role)

    def _tilt(self) -> None:
        """Tilts point down and add up. An elevation angle points up."""
        mechanical = self._numbers("mechanical_tilt").fillna(-self._numbers("elevation_angle"))
        parts = pd.concat([mechanical, self._numbers("electrical_tilt")], axis=1)
        if not self._fill("tilt", parts.sum(axis=1, min_count=1) + 0.0):
            self.idle.add("elevation_angle")
        tilt = self._numbers("tilt")
        if (tilt < 0).any() and not (tilt > 0).any():
            role = next(r for r in self.table if r.endswith("tilt") or r == "elevation_angle")
            right = "tilt" if role == "elevation_angle" else "elevation_angle"
            self.doubt(
                role,
                "makes every tilted antenna point above the horizon. If its sign means the "
                f"opposite, name it as {right!r} in columns=.",
            )

    def _flags(self) -> None:
        table = self.table
        all_round = (self._numbers("omni") == 1) | (self._numbers("beamwidth") == 360)
        for name, value in (("azimuth", np.nan), ("beamwidth", 360.0)):
            if name in table:
                table[name] = table[name].mask(all_round, value)
        off = (self._numbers("active") == 0) | (self._numbers("inactive") == 1)
        if off.all():  # a list of planned sites, say
            role = "active" if "active" in table else "inactive"
            self.doubt(role, "says that every station is off, and was not used.")
            self.idle.add(role)
        elif off.any():
            table["off"] = off.astype(float)


def _channel_labels(labels: pd.Series) -> pd.Series:
    """Whole numbers as plain digits, however a spreadsheet wrote them: 6300.0 or 6,300."""
    if not labels.str.fullmatch(r"\d+[.,]0+|").all():
        grouped = labels.str.fullmatch(r"\d{1,3}(?:[., ']\d{3})+")
        labels = labels.mask(grouped, labels.str.replace(r"\D", "", regex=True))
    return labels.str.replace(r"[.,]0+$", "", regex=True)
