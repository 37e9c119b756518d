"""Clear, compare and settle local electricity markets.

Start with `read_community` or `Community`, then `compare`, `clear` or `settle`. To write a rule
of your own, see `Mechanism` and `find_corridor`.

The names in `__all__` are public. Every module below this one is internal.
"""

import lazy_loader

from commonwatt.core.version import VERSION

__version__ = VERSION

# Names load on first use, so that `commonwatt --help` waits for neither pandas nor Numba.
__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
