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
# Below this SINR, LTE delivers a much smaller share of Shannon's rate, and at -5 dB ns-3 declares a
# link out of sync.
MIN_SINR = -3.0
# LTE delivers about 0.6 of Shannon's rate (TR 36.942), and at most 4.07 bit/s/Hz in ns-3.
MAX_EFFICIENCY = 4.07 / 0.6


class Ns3Controller:
    """Choose the serving cells in your own ns-3 LTE scenario, and start the handovers.

    The scenario needs an EPC, X2 interfaces between all its eNBs, `NoOpHandoverAlgorithm`, and room
    for the UEs in each cell (see `srs_periodicity`). Every step reads the positions and the serving
    cells from ns-3, so a handover that failed is requested again. ns-3 cannot detach a UE, so one
    that is inactive or unserved stays with its cell.

    "fair", "a3", "strongest" and your own functions decide from the RSRP that the UEs report every
    200 ms. They therefore work with any loss model, antennas and powers. A UE stays where it is
    until its first report.

    Parameters
    ----------
    enb_devices, ue_devices : ns.NetDeviceContainer
        A station is an index into the first. Terminals are the second's UEs, in its order, and
        their ids are their IMSIs.
    capacity : number, (k,) array, "equal" or "peak"
        The default is "equal" for a method on distance, and no limit for one on rates.
    min_sinr : float or None
        "fair" uses no reported link with a lower SINR, in dB, unless it is the UE's best.
    **options
        The options of `Controller`. A UE has only one cell, so `split` defaults to False. For
        "fair", `handover_cost` defaults to 0.2. If you give a `radio`, its model replaces the
        reports, with the power, height, orientation and band that the eNBs have now.

    Attributes
    ----------
    controller : Controller
        The controller that makes the decisions.

    Examples
    --------
    With the devices of a scenario that you have built:

    >>> control = Ns3Controller(enb_devices, ue_devices, solver="fair")  # doctest: +SKIP
    >>> control.run(2.0, period=0.5)  # doctest: +SKIP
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
        """The number of handovers that were started."""
        return self._handovers.requested

    @property
    def refused(self) -> int:
        """The number of handovers that their target cell refused."""
        return self._handovers.refused()

    @property
    def deferred(self) -> int:
        """How often a handover was put off to the next step, as its target or UE was busy."""
        return self._handovers.deferred

    def serving(self) -> Integers:
        """The serving cells, as the UEs report them.

        Returns
        -------
        (n,) int array
            Each UE's station, or -2 while it is idle or between two cells.
        """
        return self._cells.serving()

    def step(self, *, active: ArrayLike | None = None, demand: ArrayLike | None = None) -> Step:
        """Assign the UEs where they are now and start the handovers. No simulated time passes.

        At ns-3's defaults a cell admits 12 handovers in 400 ms. The others wait for the next step.

        Parameters
        ----------
        active : (n,) bool array, optional
            The UEs that need service. The others take no capacity.
        demand : (n,) array, optional
            The capacity that each UE takes. If this or `active` has labels, they must be IMSIs.

        Returns
        -------
        Step
            The controller's answer. ns-3 carries out its `handovers` as the simulation goes on.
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
        """Advance ns-3, with a `step` at the start of each period.

        Parameters
        ----------
        duration : float
            The simulated time to advance by, in seconds.
        period : float
            The simulated time between steps, in seconds.
        """
        if not (0 <= duration < np.inf and 0.001 <= period < np.inf):
            raise InputError(
                "duration must be at least 0 s and period at least 0.001 s, "
                f"not {duration} and {period}."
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
