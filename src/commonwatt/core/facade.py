"""Public classes are thin. Each holds internal data with plain names, which are no promise."""

from dataclasses import replace
from typing import Any, Generic, TypeVar

_Data = TypeVar("_Data")
_Public = TypeVar("_Public", bound="Facade[Any]")


class Facade(Generic[_Data]):
    _data: _Data


def data_of(public: Facade[_Data]) -> _Data:
    data: _Data = vars(public)["_data"]
    return data


def facade_of(kind: type[_Public], data: object) -> _Public:
    """Wrap data that is checked already, without the public constructor."""
    public = object.__new__(kind)
    vars(public)["_data"] = data
    return public


def changed(public: _Public, **fields: Any) -> _Public:
    """Give a copy in whose data some fields are replaced."""
    return facade_of(type(public), replace(data_of(public), **fields))
