"""Every dispatch by name."""

from commonwatt.dispatch.flows import Dispatch
from commonwatt.dispatch.offer import offer_charge
from commonwatt.dispatch.self_consumption import self_consumption
from commonwatt.model.community import Community
from commonwatt.model.errors import InputError, unknown

_SELF = Dispatch(self_consumption)
DISPATCHES = {"self": _SELF, "offer": Dispatch(offer_charge, alone=_SELF)}


def find_dispatch(name: str, community: Community) -> Dispatch:
    """Look a dispatch up. Without a battery, they are all the same."""
    if not isinstance(name, str) or name not in DISPATCHES:
        raise InputError(unknown("dispatch", str(name), DISPATCHES))
    return DISPATCHES[name] if community.traits["battery_kwh"].any() else _SELF
