"""The assembled readings of some members, as the arguments of a Community."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.model.arrays import FloatArray
from commonwatt.model.community import Community
from commonwatt.model.errors import without_warnings
from commonwatt.readers.assembly import Assembly
from commonwatt.readers.community_schema import Data
from commonwatt.readers.series.channel import SUPPLY

_Columns = dict[str, FloatArray]
_BEARING_ON_READINGS = ["joined", "left", "shift_share"]


class Readings:
    def __init__(self, assembly: Assembly, data: Data, place: str) -> None:
        load, generation, self._own_use, netting = _energy_tables(assembly, data.netting)
        allocated, sales = assembly.columns("allocated"), assembly.columns("allocated_sales")
        # A meter file without an allocation is not one of zero.
        if allocated and not data.allocated:
            unknown_kwh = np.full(assembly.slots.size, np.nan)
            allocated = dict.fromkeys(assembly.columns("import"), unknown_kwh) | allocated

        def named(entries: Sequence[Any]) -> str:
            return str(entries[0].file) if len(entries) == 1 and not data.meters else place

        self._assembly = assembly
        self._arguments: dict[str, Any] = {
            "load": assembly.table(load, named(data.load)),
            "generation": assembly.table(generation, named(data.generation or data.load)),
            "netting": netting,
            "estimated": assembly.table(assembly.estimated, place) if assembly.estimated else None,
            "allocated": assembly.table(allocated, place) if allocated else None,
            "allocated_sales": assembly.table(sales, place) if sales else None,
        }

    def community(self, **settings: Any) -> Community:
        community = Community(**self._arguments, **settings)
        return community._with_gaps(self._assembly.incomplete)._with_own_use(self._own_use)

    def alone(self, members: pd.DataFrame) -> Community:
        """Give these members without prices, as a part of a community on disk."""
        own = members.filter(_BEARING_ON_READINGS).loc[list(self._assembly.roster.meters)]
        with without_warnings():
            return self.community(
                buy_price=0.0, sell_price=0.0, members=own, gaps=self._assembly.gaps
            )


def _energy_tables(
    assembly: Assembly, netting: bool | None
) -> tuple[_Columns, _Columns, _Columns, bool]:
    """Unless told, net generation against load, and leave a meter's export as it is.

    Gives load, supply, what was already taken off both, and whether they are still to be netted.
    """
    nothing = np.zeros(assembly.slots.size)
    load = dict.fromkeys(assembly.roster.meters, nothing) | assembly.columns("import")
    supply = assembly.columns(*SUPPLY)
    kinds = {each.kind for each in assembly.channels}
    if netting is not None or not kinds >= set(SUPPLY):
        return load, supply, {}, "export" not in kinds if netting is None else netting
    netted = {}
    for member, made in assembly.columns("generation").items():
        netted[member] = own_use = np.nan_to_num(np.minimum(load[member], made))
        load[member], supply[member] = (
            load[member] - own_use,
            np.maximum(supply[member] - own_use, 0.0),
        )
    return load, supply, netted, False
