"""Any order of issuing, correcting, paying, collecting and returning keeps the books right.

The model is a few integers: cents, rounded as a treasurer would on paper.
"""

import shutil
import tempfile
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from books import write_community
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import commonwatt as cw
from commonwatt.billing.documents import render
from commonwatt.billing.ledger.books import open_books
from commonwatt.billing.ledger.records import Collection, Entry

MEMBERS = ("Bakery", "House 3", "School")
MONTHS = {"2025-06": 30, "2025-07": 31, "2025-08": 31, "2025-09": 30}
DONE = Counter()
KWH = st.tuples(st.integers(0, 40), st.integers(0, 3))


def half_up(numerator, denominator):
    return (2 * numerator + denominator) // (2 * denominator)


def owed_for(bakery_kwh, house_kwh):
    def invoice(kwh):
        net = half_up(kwh * 115, 10) + 203 + 53
        return net + half_up(net * 20, 100)

    sales = 10 * (bakery_kwh + house_kwh)
    return dict(
        zip(MEMBERS, (invoice(bakery_kwh), invoice(house_kwh), invoice(0) - sales), strict=True)
    )


class Treasurer(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = write_community(Path(tempfile.mkdtemp()), last="2025-06-01")
        self.ledger, self.today = cw.Ledger(self.folder), date(2025, 12, 20)
        self.daily, self.billed, self.paid = dict.fromkeys(MONTHS, (0, 0)), {}, Counter()
        self.orders, self.rows = {}, []

    @initialize(kwh=KWH)
    def begin(self, kwh):
        self.issue(kwh)

    @precondition(lambda self: len(self.billed) < len(MONTHS))
    @rule(kwh=KWH)
    def issue(self, kwh):
        self.bill(list(MONTHS)[len(self.billed)], kwh, None)

    @rule(data=st.data(), kwh=st.none() | KWH)
    def correct(self, data, kwh):
        month = data.draw(st.sampled_from(list(self.billed)))
        is_same = kwh in (None, self.daily[month])
        assert self.bill(month, kwh or self.daily[month], month).documents.empty == is_same
        DONE["corrected"] += not is_same

    def bill(self, month, kwh, period):
        self.daily[month], self.today = kwh, self.today + timedelta(days=4)
        days = pd.date_range("2025-06-01", "2025-09-30", tz="Europe/Vienna", name="time")
        rows = [(*self.daily[f"{day:%Y-%m}"], 0) for day in days]
        pd.DataFrame(rows, days, MEMBERS).to_csv(self.folder / "load.csv")
        pd.DataFrame({"School": 100}, days).to_csv(self.folder / "sun.csv")
        self.billed[month] = owed_for(*(MONTHS[month] * each for each in kwh))
        return cw.bill(self.folder, period, issue=True, today=self.today)

    @rule(data=st.data(), cents=st.integers(-3000, 9000).filter(bool), cites=st.booleans())
    def pay(self, data, cents, cites):
        documents = self.ledger.documents()
        number = data.draw(st.sampled_from(list(documents.index)))
        member = documents.loc[number, "member"]
        booked = self.ledger.pay(number if cites else member, Decimal(cents) / 100, day=self.today)
        self.paid[member] += cents
        for key in filter(None, booked["collection"]):
            self.orders[key][2] = "settled"

    @rule()
    def collect(self):
        with open_books(self.ledger.path, write=True) as books:
            for member, account in books.accounts().items():
                if amount := account.to_collect:
                    key, cents = f"C{len(self.orders)}", int(100 * amount)
                    assert cents == self.balance(member) - self.underway(member)
                    cited = tuple(each.number for each in account.uncollected if each.number)
                    facts = {"member": member, "amount": amount, "day": self.today}
                    books.add_collection(Collection(id=key, batch="B", documents=cited, **facts))
                    self.orders[key] = [member, cents, "pending"]
            assert not any(account.to_collect for account in books.accounts().values())

    @precondition(lambda self: self.orders)
    @rule(data=st.data(), news=st.sampled_from(["settled", "returned", "withdrawn"]))
    def hear_from_the_bank(self, data, news):
        key = data.draw(st.sampled_from(list(self.orders)))
        member, cents, state = self.orders[key]
        if news == "withdrawn" and state != "pending":
            return
        with open_books(self.ledger.path, write=True) as books:
            action = {
                "settled": books.settle,
                "returned": books.reopen,
                "withdrawn": books.withdraw,
            }
            action[news](key, self.today)
        self.orders[key][2] = now = "returned" if state == "returned" else news
        self.paid[member] += cents * ((now == "settled") - (state == "settled"))
        DONE[now] += 1

    def balance(self, member):
        return sum(owed[member] for owed in self.billed.values()) - self.paid[member]

    def underway(self, member):
        return sum(
            c for own, c, state in self.orders.values() if (own, state) == (member, "pending")
        )

    @invariant()
    def the_books_agree_with_the_model(self):
        with open_books(self.ledger.path) as books:
            entries, accounts, issued = books.all(Entry), books.accounts(), list(books.documents)
        assert entries[: len(self.rows)] == self.rows
        self.rows = entries
        assert all(sum(entry.postings.values()) == 0 for entry in entries)
        assert 100 * sum(entry.postings.get("bank", 0) for entry in entries) == self.paid.total()
        for member, account in accounts.items():
            posted = sum(e.postings.get("members", 0) for e in entries if e.member == member)
            assert 100 * posted == 100 * account.balance == self.balance(member)
            assert 100 * account.underway == self.underway(member)
            assert all(debt.amount * account.balance > 0 for debt in account.debts)
        counts = Counter()
        for series, _, serial in (number.rpartition("-") for number in issued):
            counts[series] += 1
            assert int(serial) == counts[series]

    def teardown(self):
        found = self.ledger.verify()
        shutil.rmtree(self.folder)
        assert (found.faults, found.notes) == ((), ())


@pytest.mark.filterwarnings("ignore:(P[0-9]+ may repeat|A SEPA order of)")
@pytest.mark.slow
def test_the_books_stay_balanced(monkeypatch):
    monkeypatch.setattr(render, "render_all", lambda documents: (b"%PDF-" for _ in documents))
    run_state_machine_as_test(Treasurer, settings=settings(max_examples=8, stateful_step_count=25))
    assert all(DONE[each] for each in ("corrected", "settled", "returned", "withdrawn"))
