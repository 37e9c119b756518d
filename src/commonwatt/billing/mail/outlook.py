"""What will happen to a member's money, as the books stand when an e-mail is written.

A document says that only for its own day: a later one, a payment or a new mandate changes it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Self

from commonwatt.billing.accounts import ZERO
from commonwatt.billing.documents.language import Language
from commonwatt.billing.documents.model import Party, reference_of
from commonwatt.billing.documents.payment import in_fours, masked
from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.records import Collection, Issued
from commonwatt.billing.payments.collecting import will_be_ordered
from commonwatt.billing.setup import Setup


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """One movement of money. A positive amount is paid by the member."""

    currency: str
    amount: Decimal = ZERO
    day: date | None = None
    """None if a debit's day has passed, so that it comes with the next order."""
    iban: str = ""
    """The member's account, if the community moves the money."""
    mandate: str = ""
    number: str = ""
    """The document that the member's transfer is to cite."""
    overdue_since: date | None = None
    ordered: tuple[Collection, ...] = ()
    """Other orders that are with the bank, and that the amount allows for."""

    @classmethod
    def of(cls, setup: Setup, books: Books, member: str, today: date) -> Self:
        account, party = books.account(member), setup.party(member)
        own = books.of(Collection, member)
        orders = tuple(each for each in own if books.state_of(each.id) == "pending")
        documents = books.of(Issued, member)
        currency, amount, debts = documents[-1].currency, account.to_collect, account.uncollected
        if not amount:
            if not orders or (last := orders[-1]).day < today:
                return cls(currency=currency, ordered=orders)
            return cls(
                currency=currency, amount=last.amount, day=last.day, iban=last.iban,
                mandate=last.mandate, ordered=orders[:-1],
            )  # fmt: skip
        is_ordered = will_be_ordered(setup, books, member, today)
        if amount < 0:  # other currencies are paid out by hand
            iban = party.iban if is_ordered or currency != "EUR" else ""
            return cls(currency=currency, amount=amount, iban=iban, ordered=orders)
        day, first = max(debt.announced for debt in debts), min(debt.due for debt in debts)
        if is_ordered and party.mandate:
            return cls(
                currency=currency, amount=amount, day=day if day > today else None,
                iban=party.iban, mandate=party.mandate.id, ordered=orders,
            )  # fmt: skip
        numbers = [documents[-1].number, *(debt.number for debt in debts if debt.number)]
        return cls(
            currency=currency, amount=amount, day=day, number=numbers[-1], ordered=orders,
            overdue_since=first if first < min(day, today) else None,
        )  # fmt: skip

    def allowances(self, language: Language) -> Iterator[str]:
        for order in self.ordered:
            key = "after_debit" if order.amount > 0 else "after_transfer"
            amount = language.money(abs(order.amount), self.currency)
            yield language.say("mail", key, amount=amount, day=language.day(order.day))
        if self.overdue_since:
            yield language.say("mail", "overdue", day=language.day(self.overdue_since))

    def lines(self, issuer: Party, language: Language) -> Iterator[str]:
        """Give the headline, and then its details."""
        label, account = language.words["label"], masked(self.iban) if self.iban else ""
        details = [(label["your_account"], account)]
        if not self.amount:
            key = "nothing"
        elif self.amount < 0:
            key = "receive"
        elif self.mandate:
            key = "debit" if self.day else "debit_soon"
            details += (label["mandate"], self.mandate), (label["creditor_id"], issuer.creditor_id)
        else:
            key = "pay"
            details = [
                (label["payee"], issuer.holder),
                ("IBAN", in_fours(issuer.iban)),
                ("BIC", issuer.bic),
                (label["reference"], in_fours(reference_of(self.number))),
            ]
        amount = language.money(abs(self.amount), self.currency)
        day = language.day(self.day) if self.day else ""
        yield f"{language.say('payment', key, amount=amount, day=day)}."
        if self.amount < 0:
            yield language.say("payment", "receive_how" if self.iban else "receive_later")
        elif self.mandate:
            yield language.say("payment", "debit_how")
        yield from (language.labelled(name, value) for name, value in details if value)
