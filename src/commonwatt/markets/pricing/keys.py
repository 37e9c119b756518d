"""Sharing keys: which buyer gets how much of the supply. docs/sharing-keys.md has the formulas."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, SHARE_TOLERANCE, BoolArray, FloatArray
from commonwatt.core.errors import InputError
from commonwatt.model.book import Book

KeyName = Literal[
    "proportional",
    "dynamic",
    "static",
    "equal",
    "multi-round",
    "czech",
    "hybrid",
    "per-interval",
    "per-pair",
    "given",
]
Key = Annotated[KeyName, Field(description="How the supply is divided among the buyers.")]

SALES_ADJUSTED = (
    "The grid operator's sales did not add up to its purchases, so the difference was spread over "
    "the sellers"
)
# Meters count in Wh, and operators round each figure by itself.
_ROUNDING_KWH = 0.001
_CZECH_STEP_KWH, _MAX_CZECH_ROUNDS, _MAX_METERS_FOR_ROUNDS = 0.01, 5, 50


class Division(NamedTuple):
    """Local kWh in the Book's shape."""

    bought: FloatArray
    sold: FloatArray
    flags: dict[str, BoolArray]
    by_pair: dict[tuple[int, int], FloatArray] | None = None
    """The kWh by interval of each seller and buyer, if the key names pairs."""


def divide(book: Book, key: KeyName, demand: FloatArray, supply: FloatArray) -> Division:
    """Divide among the orders that take part. Sellers provide what is taken pro rata."""
    if key == "given":
        return _as_allocated(book, demand, supply)
    if key == "per-pair":
        return _by_pair(book, demand, supply)
    offered = _total(supply)
    shares = shares_of(book, key, demand)
    if key == "multi-round":
        bought = in_rounds(demand, shares, offered)
    elif key == "czech":
        bought = _in_czech_rounds(demand, shares, offered)
    else:
        bought = np.minimum(demand, shares * offered)
    if key == "hybrid":
        bought += pro_rata(demand - bought, offered - _total(bought))
    return Division(bought, pro_rata(supply, _total(bought)), {})


def shares_of(book: Book, key: KeyName, demand: FloatArray) -> FloatArray:
    """Give each member's fraction of the supply. They add up to 1 at most."""
    if key == "dynamic":
        return demand / np.maximum(_total(demand), ENERGY_TOLERANCE_KWH)
    if key == "equal":
        buys = (demand > 0).astype(np.float64)
        return buys / np.maximum(_total(buys), 1.0)
    shares = book.share_by_interval if key == "per-interval" or book.share is None else book.share
    if shares is None:
        if book.pair_shares is not None:
            raise InputError(f"The `shares` are by pair, which {key!r} cannot use. Use 'per-pair'.")
        own = "" if key == "per-interval" else "Give the members a `share` each, or set `shares`"
        raise InputError(
            f"The key {key!r} needs shares. {own or 'Set `shares`'} to a table with a row an "
            "interval and a column a member."
        )
    total = _total(shares)
    if (too_much := total[:, 0] > 1 + SHARE_TOLERANCE).any():
        row = int(too_much.argmax())
        raise InputError(
            f"The members' shares add up to {total[row, 0]:.7g} at {book.time(row)}. "
            "Lower them to a sum of 1 at most."
        )
    return shares / np.maximum(total, 1.0)


def pro_rata(orders: FloatArray, kwh: FloatArray) -> FloatArray:
    """Serve the same fraction of every order, with so many kWh in each interval or fewer."""
    total = _total(orders)
    return orders * np.clip(kwh / np.where(total > 0, total, 1.0), 0.0, 1.0)


def in_rounds(demand: FloatArray, shares: FloatArray, offered: FloatArray) -> FloatArray:
    """Offer what is left again and again, by share, to those with demand left.

    All who are not yet served have then had the same kWh per share, so no loop is needed: if the
    first k in order of demand per share were served, that level would be the rest over the
    others' shares, and the true level is the highest of these.
    """
    demand = np.where(shares > 0, demand, 0.0)
    order = np.argsort(demand / np.where(shares > 0, shares, 1.0), axis=1)
    ranked, weights = (np.take_along_axis(each, order, axis=1) for each in (demand, shares))
    rest = offered - (np.cumsum(ranked, axis=1) - ranked)
    unserved = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    levels = np.where(unserved > 0, rest / np.where(unserved > 0, unserved, 1.0), 0.0)
    return np.asarray(np.minimum(demand, shares * levels.max(axis=1, keepdims=True)))


def _in_czech_rounds(demand: FloatArray, shares: FloatArray, offered: FloatArray) -> FloatArray:
    """Offer each buyer its share of what is left, in a few rounds. Shares are not rescaled.

    Czech decree 408/2015, annex 25. Each amount is cut down to 0.01 kWh.
    """
    max_rounds = _MAX_CZECH_ROUNDS if demand.shape[1] <= _MAX_METERS_FOR_ROUNDS else 1
    consumers, bought = _total(np.sign(shares)), np.zeros_like(demand)
    for held in range(max_rounds):
        due = np.minimum(demand - bought, shares * (offered - _total(bought)))
        steps = np.floor(np.maximum(due, 0.0) / _CZECH_STEP_KWH + 1e-9)  # 0.29 / 0.01 is under 29
        bought += np.where(held < consumers, steps * _CZECH_STEP_KWH, 0.0)
    return np.minimum(bought, demand)


def _by_pair(book: Book, demand: FloatArray, supply: FloatArray) -> Division:
    """Offer each buyer its share of each seller. One who needs less takes the same part of each."""
    if book.pair_shares is None:
        raise InputError(
            "The key 'per-pair' needs shares by pair. Set `shares` to a table with a row an "
            "interval and columns like 'school > bakery', the producer first."
        )
    offers = {pair: share * supply[:, pair[0]] for pair, share in book.pair_shares.items()}
    offered, bought, sold = np.zeros((3, *demand.shape))
    for (_, buyer), kwh in offers.items():
        offered[:, buyer] += kwh
    taken = np.minimum(demand / np.maximum(offered, ENERGY_TOLERANCE_KWH), 1.0)
    by_pair = {(seller, buyer): kwh * taken[:, buyer] for (seller, buyer), kwh in offers.items()}
    for (seller, buyer), kwh in by_pair.items():
        bought[:, buyer] += kwh
        sold[:, seller] += kwh
    return Division(bought, sold, {}, by_pair)


def _as_allocated(book: Book, demand: FloatArray, supply: FloatArray) -> Division:
    """Take the operator's figures, and correct only what its rounding explains."""
    if book.allocated is None:
        raise InputError(
            "The key 'given' needs the grid operator's allocation. Use meter files that hold it, "
            "or set `allocated` to a table of the kWh that each buyer got."
        )
    demand, supply = (
        np.where(side >= ENERGY_TOLERANCE_KWH, side, 0.0) for side in (demand, supply)
    )
    offered = _total(supply)
    unsettled = np.isnan(book.allocated) & (demand > 0) & (offered > 0)
    allocated = np.nan_to_num(book.allocated)
    for wrong, fault in (
        (unsettled, "has no allocation from the grid operator. Settle a period that has one"),
        (
            allocated > demand + _ROUNDING_KWH,
            "was allocated {kwh:g} kWh by the grid operator, but has {demand:g} kWh on the "
            "market. Check its meters, gaps, `joined`, `left`, `participation` and battery",
        ),
    ):
        if wrong.any():
            row, member = (int(position) for position in np.argwhere(wrong)[0])
            fault = fault.format(kwh=allocated[row, member], demand=demand[row, member])
            raise InputError(f"At {book.time(row)}, member {book.members[member]!r} {fault}.")
    slack = _ROUNDING_KWH * np.maximum(_total(np.sign(allocated)), 1.0)
    if (too_much := (_total(allocated) > offered + slack)[:, 0]).any():
        row = int(too_much.argmax())
        raise InputError(
            f"At {book.time(row)}, the grid operator allocated {allocated[row].sum():g} kWh, but "
            f"the members offer {offered[row, 0]:g} kWh. Add the missing producers' meters."
        )
    bought = pro_rata(np.minimum(allocated, demand), offered)
    volume = _total(bought)
    if book.allocated_sales is None:
        return Division(bought, pro_rata(supply, volume), {})
    credited = np.minimum(np.nan_to_num(book.allocated_sales), supply)
    sold = pro_rata(credited, volume)
    sold += pro_rata(supply - sold, volume - _total(sold))
    adjusted = np.abs(_total(credited) - volume)[:, 0] > _ROUNDING_KWH + ENERGY_TOLERANCE_KWH
    return Division(bought, sold, {SALES_ADJUSTED: adjusted})


def _total(kwh: FloatArray) -> FloatArray:
    return np.asarray(kwh.sum(axis=1, keepdims=True))
