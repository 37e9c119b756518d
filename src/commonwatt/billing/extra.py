"""Invoices need libraries that the rest of the product does without."""

from importlib.util import find_spec

from commonwatt.core.errors import InputError

_MODULES = ("babel", "drafthorse", "idna", "pypdf", "segno", "sepaxml", "stdnum", "typst")


def require_extra() -> None:
    if not all(map(find_spec, _MODULES)):
        raise InputError(
            "Invoices and payments need the extra `invoices`. In your clone of commonwatt, run: "
            'python -m pip install ".[invoices]"'
        )
