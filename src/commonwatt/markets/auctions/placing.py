"""The limit prices with which members enter an auction."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.core.kernels import distinct_rows, kernel, packed, row
from commonwatt.markets.auctions.draws import (
    Keys,
    as_price,
    clipped_normal,
    interval_keys,
    member_keys,
    scramble,
)
from commonwatt.markets.auctions.strategies import StrategicBook
from commonwatt.model.book import Book

Bids: TypeAlias = Literal["random", "tariff", "own", "learned"]
MADE_UP = ("random", "learned")
"""Limits that no member placed."""


def place_orders(book: Book, bids: Bids, rows: IntArray) -> Book:
    """Give the Book with the limits that are placed in `rows`, in place of the tariffs."""
    if bids == "tariff":
        return book
    if bids == "own":
        if book.own_bid is None or book.own_ask is None:
            raise InputError(
                "bids=own needs the members' own limit prices, and there are none. Set `bid` and "
                "`ask` in community.toml, or `bid_price` and `ask_price` in Python."
            )
        return replace(book, bid=book.own_bid, ask=book.own_ask)
    if bids == "learned":
        if not isinstance(book, StrategicBook):
            raise InputError(
                "bids=learned needs the whole period, and this rule was called on one Book. Use "
                "`clear` with the auction itself, or set bids=tariff."
            )
        (bid, ask), _ = book.draw(rows)
        return replace(book, bid=bid, ask=ask)
    bid, ask = np.zeros((2, *book.demand.shape))
    tariffs = distinct_rows(book.bid), distinct_rows(book.ask)
    keys = member_keys(book.members), interval_keys(book, "limits")
    _draw_limits(packed(rows), *keys, *tariffs, bid, ask)
    return replace(book, bid=bid, ask=ask)


@kernel
def _draw_limits(
    rows: IntArray,
    members: Keys,
    intervals: Keys,
    tariff_bid: FloatArray,
    tariff_ask: FloatArray,
    bid: FloatArray,
    ask: FloatArray,
) -> None:
    """Regener et al. (2022), eq. 6, with the offset that it omits."""
    for t in rows:
        highest, lowest, bids, asks = row(tariff_bid, t), row(tariff_ask, t), bid[t], ask[t]
        interval = intervals[t]
        for i in range(len(members)):
            bits = scramble(members[i] + interval)
            high, low = highest[i], lowest[i]
            # A member that sells dearer than it buys has no room, and places its tariffs.
            has_room = low < high
            bids[i] = _between(low, high, np.uint32(bits >> np.uint64(32))) if has_room else high
            asks[i] = _between(low, high, np.uint32(bits)) if has_room else low


@kernel
def _between(low: float, high: float, bits: np.uint32) -> float:
    return as_price(low + clipped_normal(bits) * (high - low))
