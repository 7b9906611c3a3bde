"""The controller inside an ns-3 LTE scenario. ns-3 is GPL-2.0, and is imported only on use."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Integers
from optran_xr.controller import Controller, Step
from optran_xr.errors import InputError
from optran_xr.labels import aligned
from optran_xr.plugins.simulators.ns3_cells import Cells, Handovers, advance
from optran_xr.plugins.simulators.policies import DEFAULT_CAPACITY, Policy
from optran_xr.radio import Radio

HANDOVER_COST = 0.2
# Below this LTE delivers far less of Shannon's rate, and at -5 dB ns-3 calls a link out of sync.
MIN_SINR = -3.0
# LTE delivers about 0.6 of Shannon's rate (TR 36.942), and at most 4.07 bit/s/Hz in ns-3.
MAX_EFFICIENCY = 4.07 / 0.6


class Ns3Controller:
    """Decide the serving cells of your own ns-3 LTE scenario.

    The scenario needs an EPC, X2 interfaces between all its eNBs, `NoOpHandoverAlgorithm`, and
    room for the UEs (see `srs_periodicity`). Every step reads the positions and the serving cells
    from ns-3, so a handover that failed is asked for again. ns-3 cannot detach a UE: one that is
    inactive or unserved stays with its cell.

    "fair", "a3", "strongest" and functions decide from the RSRP that the UEs report every 200 ms,
    whatever the loss model, antennas and powers. Until a UE's first report, it is left where it is.

    Parameters
    ----------
    enb_devices, ue_devices : ns.NetDeviceContainer
        Stations are indices into the first; terminals are the second's IMSIs, in its order.
    capacity : number, (k,) array, "equal" or "peak"
        By default "equal" on distance, and no limit on rates.
    min_sinr : float or None
        "fair" is offered no reported link under this many dB, unless it is the UE's best.
    **options
        Those of `Controller`. A UE has one cell, so `split` defaults to False. For "fair",
        `handover_cost` defaults to 0.2. A `radio` takes the place of the reports: it is given the
        eNBs' power, height, orientation and band as they are now.

    Attributes
    ----------
    controller : Controller
    """

    def __init__(
        self,
        enb_devices: Any,
        ue_devices: Any,
        capacity: ArrayLike | str | None = DEFAULT_CAPACITY,
        *,
        min_sinr: float | None = MIN_SINR,
        **options: Any,
    ) -> None:
        self._cells = cells = Cells(enb_devices, ue_devices)
        policy = Policy.of(capacity, {"split": False, **options}, HANDOVER_COST)
        options, stations = dict(policy.options), cells.stations()
        self._from_reports = policy.on_rates and options.get("radio") is None
        if self._from_reports:
            noise_figure = cells.ues[0].GetPhy().GetNoiseFigure()
            options["radio"] = Radio(
                noise_figure=noise_figure, min_sinr=min_sinr, max_efficiency=MAX_EFFICIENCY
            )
        elif options.get("radio") is None:
            stations = stations[["x", "y"]]
        self.controller = Controller(stations, policy.capacity, **options)
        cells.check_handovers()
        self._imsis = [ue.GetImsi() for ue in cells.ues]
        self._handovers = Handovers(cells)

    @property
    def requested(self) -> int:
        """How many handovers were started."""
        return self._handovers.requested

    @property
    def refused(self) -> int:
        """How many of those their target has refused."""
        return self._handovers.refused()

    @property
    def deferred(self) -> int:
        """How often one was left to the next step, since its target or its UE was busy."""
        return self._handovers.deferred

    def serving(self) -> Integers:
        """Each UE's station as the UE reports it; -2 while it is idle or between two cells."""
        return self._cells.serving()

    def step(self, *, active: ArrayLike | None = None, demand: ArrayLike | None = None) -> Step:
        """Assign the UEs where they are now and start the handovers. No simulated time passes.

        A cell admits 12 handovers in 400 ms at ns-3's defaults. The others wait for the next step.

        Parameters
        ----------
        active : (n,) bool array, optional
            The UEs that need service; the others take no capacity.
        demand : (n,) array, optional
            Labels, here and in `active`, are IMSIs.
        """
        cells = self._cells
        places = cells.positions(cells.ues)
        if active is not None:
            active = np.asarray(aligned(active, "active", terminal=self._imsis))
            if active.dtype != bool or active.shape != (len(places),):
                raise InputError(f"active must be {len(places)} booleans, one for each UE.")
            places[~active] = np.nan
        links = {}
        if self._from_reports:
            links["rx_power"] = cells.rx_power()
        elif self.controller.radio is not None:
            links["height"] = places[:, 2]
        self.controller.update(position=cells.positions(cells.enbs)[:, :2])
        now = cells.ns.Simulator.Now().GetSeconds()
        step = self.controller.step(
            self._imsis, places[:, :2], demand=demand, previous=cells.serving(), time=now, **links
        )
        self._check_room(step)
        for imsi, source, target in step.handovers:
            self._handovers.start(self._imsis.index(imsi), source, target)
        return step

    def run(self, duration: float, *, period: float = 0.5) -> None:
        """Advance ns-3 by `duration` seconds, with a step at the start of each `period`."""
        if not (0 <= duration < np.inf and 0.001 <= period < np.inf):
            raise InputError(
                f"duration must be at least 0 s and period 0.001 s, not {duration} and {period}."
            )
        for start in np.arange(0, duration - 1e-9, period).tolist():
            self.step()
            advance(min(period, duration - start))

    def _check_room(self, step: Step) -> None:
        counts = np.bincount(step.assignment[step.assignment >= 0], minlength=len(step.load))
        for station, enb in enumerate(self._cells.enbs):
            if counts[station] >= (places := enb.GetRrc().GetSrsPeriodicity()):
                raise InputError(
                    f"Station {station} is to serve {counts[station]} UEs, but an SrsPeriodicity "
                    f"of {places} admits {places - 1}. Before installing the eNBs, set "
                    "ns3::LteEnbRrc::SrsPeriodicity to srs_periodicity(number of UEs)."
                )
