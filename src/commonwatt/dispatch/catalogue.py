"""Every dispatch by name."""

from commonwatt.dispatch.flows import Dispatch
from commonwatt.dispatch.self_consumption import self_consumption
from commonwatt.model.errors import InputError, unknown

DISPATCHES: dict[str, Dispatch] = {"self": self_consumption}


def find_dispatch(name: str) -> Dispatch:
    """Look a dispatch up."""
    if not isinstance(name, str) or name not in DISPATCHES:
        raise InputError(unknown("dispatch", str(name), DISPATCHES))
    return DISPATCHES[name]
