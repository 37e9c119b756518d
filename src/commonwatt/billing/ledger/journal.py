"""Which accounts a document posts to. Debits are positive."""

from collections.abc import Iterator
from decimal import Decimal

from commonwatt.billing.accounts import ZERO, rounded
from commonwatt.billing.documents.model import Document, total

MEMBERS, BANK, CASH = "members", "bank", "cash"
ACCOUNTS = (
    *(MEMBERS, BANK, CASH, "energy_sales", "energy_purchases", "fees", "congestion", "charges"),
    *("output_vat", "input_vat", "non_deductible_vat", "reverse_charge_vat"),
    *("held_for_producers", "incentives"),
)
_ACCOUNT_OF_ITEM = {
    "bought": "energy_sales",
    "sold": "energy_purchases",
    "fee": "fees",
    "charge": "charges",
    "capacity": "charges",
}


def postings_of(document: Document, deducts_vat: bool) -> dict[str, Decimal]:
    postings = {MEMBERS: document.owed}
    for account, amount in _counterparts(document, deducts_vat):
        postings[account] = postings.get(account, ZERO) + amount
    return {account: amount for account, amount in postings.items() if amount}


def reverse_charges(document: Document) -> dict[Decimal, tuple[Decimal, Decimal]]:
    """Give by rate the net amount, and the VAT on it that the community owes the tax office."""
    lines = [line for line in document.lines if line.vat.category == "AE"]
    nets = {
        rate: total(line.net for line in lines if line.vat.reverse_rate == rate)
        for rate in {line.vat.reverse_rate for line in lines}
    }
    return {rate: (net, rounded(net * rate)) for rate, net in nets.items()}


def _counterparts(document: Document, deducts_vat: bool) -> Iterator[tuple[str, Decimal]]:
    if document.is_passed_on:
        account = "incentives" if document.statement == "incentive" else "held_for_producers"
        yield account, -document.owed
        return
    for line in document.lines:
        yield _ACCOUNT_OF_ITEM.get(line.item, line.item), -document.sign * line.net
    if document.kind == "invoice":
        yield "output_vat", -document.vat
        return
    owed = total(vat for _, vat in reverse_charges(document).values())
    yield "input_vat" if deducts_vat else "non_deductible_vat", document.vat + owed
    yield "reverse_charge_vat", -owed
