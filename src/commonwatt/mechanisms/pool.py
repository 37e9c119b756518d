"""The post-delivery pool of Mello et al. (2023)."""

from commonwatt.mechanisms.disclosure import Disclosure
from commonwatt.mechanisms.fills import allocate
from commonwatt.mechanisms.mechanism import Mechanism
from commonwatt.mechanisms.merit_order import find_crossing
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book


def pool(book: Book) -> Allocation:
    """Match the highest bids with the lowest asks, at one price. Ties share pro rata.

    Mello et al. (2023), section 3.1.1. The price is the middle of
    [max(last accepted ask, best unserved bid), min(last accepted bid, best unserved ask)].
    """
    crossing = find_crossing(book)
    return allocate(book, crossing.buyers, crossing.sellers, crossing.price, crossing.price)


POOL = Mechanism(
    "pool",
    pool,
    summary="Those who gain most trade first, at the price where supply meets demand.",
    family="pool",
    source="Mello et al. (2023), section 3.1.1",
    balanced_budget=True,
    nobody_worse_off=True,
    disclosure=Disclosure(
        net_metered_load="manager",
        tariffs="manager",
        detail="low",
        complexity="medium",
        price_transparency="Needs the supply and demand curves. The price is often one "
        "member's tariff.",
    ),
)

MECHANISMS = (POOL,)
