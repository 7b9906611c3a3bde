"""A controller's one method, resolved for the kinds of input that its steps bring."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import pandas as pd

from optran_xr.errors import InputError
from optran_xr.labelled.given import with_load_cost_in_order
from optran_xr.methods import Method

_INPUT_KINDS = {"demand": "demand", "cost": "table", "rx_power": "rate", "peak_rate": "rate"}


@dataclass(frozen=True)
class MethodChoice:
    """The method for the kinds of input that were seen last."""

    resolve: Callable[..., Method]  # `resolve_method`, with all its arguments but `given`
    constant_kinds: frozenset[str]  # those that came with the controller, and so with every step
    kinds: frozenset[str]
    method: Method

    @classmethod
    def first(
        cls, resolve: Callable[..., Method], constant_kinds: frozenset[str]
    ) -> "MethodChoice":
        """The choice before any step, which allows for steps that will bring rates or costs."""
        errors = []
        for later in ((), ("rate",), ("table",)):
            kinds = constant_kinds.union(later)
            try:
                return cls(resolve, constant_kinds, kinds, resolve(given=kinds))
            except InputError as error:
                errors.append(error)
        raise errors[1]

    def for_stations(self, labels: pd.Index) -> "MethodChoice":
        return replace(self, method=with_load_cost_in_order(self.method, labels, len(labels)))

    def for_step(self, arguments: Iterable[str], stations: pd.Index) -> "MethodChoice":
        """The choice for a step that was given these arguments."""
        brought = (_INPUT_KINDS[name] for name in arguments if name in _INPUT_KINDS)
        if (kinds := self.constant_kinds.union(brought)) == self.kinds:
            return self
        return replace(self, kinds=kinds, method=self.resolve(given=kinds)).for_stations(stations)
