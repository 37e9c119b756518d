"""A mechanism that breaks a rule gets no bills."""

from dataclasses import replace

import numpy as np
import pytest
from builders import block_size, from_net

import commonwatt as cw

NET = [[1, 1], [1, 1], [2, -1]]


def honest(book):
    return cw.find_corridor(book).trade_at(0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {"sold": a.sold / 2}, "at 2025-06-01 02:00, 1 kWh were bought but 0.5 kWh sold"),
        (lambda a: {"bought": a.bought * 1.5, "sold": a.sold * 1.5}, "member 'b' sold 1.5 kWh"),
        (lambda a: {"bought": -a.bought, "sold": -a.sold}, "member 'a' bought -1 kWh"),
        (lambda a: {"cost": a.cost * 1.001}, "buyers paid 0.2002, but sellers got 0.2"),
        (lambda a: {"margin": np.ones(len(a.cost))}, "the declared margin is 1"),
        (lambda a: {"cost": a.cost * np.nan}, "NaN or infinite"),
        (lambda a: {"sold": a.sold + np.inf}, "NaN or infinite"),
        (lambda a: {"bought": a.bought[:, :1]}, "its bought has the shape"),
        (lambda a: {"price": 0.2}, "its price has the shape"),
        (lambda a: {"revenue": "plenty"}, "its revenue is not an array of numbers"),
        (lambda a: {"series": {"price": a.price}}, "has the name of a standard column"),
    ],
)
@pytest.mark.parametrize("size", [1, 100])
def test_faults_are_named_with_their_place(change, message, size):
    def faulty(book):
        return replace(honest(book), **change(honest(book)))

    with block_size(size), pytest.raises(cw.AuditError, match="'faulty' failed") as error:
        cw.clear(from_net(NET), faulty, threads=2)
    assert message in str(error.value)


def test_a_function_must_return_an_allocation():
    with pytest.raises(cw.AuditError, match="returned a float, not an Allocation"):
        cw.clear(from_net(NET), lambda book: 0.2)


def test_promises_are_checked():
    def dear(book):
        return cw.find_corridor(book).trade_at(0.4, seller_price=0.3)

    assert cw.clear(from_net(NET), dear).indicators["members_worse_off"] == 1
    with pytest.raises(cw.AuditError, match=r"member 'a' loses 0\.1"):
        cw.clear(from_net(NET), cw.Mechanism("dear", dear, nobody_worse_off=True))
    with pytest.raises(cw.AuditError, match=r"the community keeps 0\.1"):
        cw.clear(from_net(NET), cw.Mechanism("dear", dear, balanced_budget=True))
