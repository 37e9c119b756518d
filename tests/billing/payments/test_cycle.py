"""A seeded treasurer and a seeded bank, which keeps its own account of what has moved."""

import random
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import pytest
from banks import BAKERY, ROOF, details, entry, imported, issue, parsed, write_readings

MEMBERS = {BAKERY: "bakery", ROOF: "roof", "DE89370400440532013000": "shop"}


@pytest.mark.parametrize("seed", range(2))
def test_the_books_follow_the_bank(ledger, seed):
    draw, moved, statements, executed = random.Random(seed), Counter(), [], []
    days = (str(date(2025, 7, 2) + timedelta(days)) for days in range(100))

    def collect(day):
        rows = ledger.collect(today=day)
        for file in sorted(set(rows[rows["status"].isin(["debit", "transfer"])]["file"])):
            batch, is_debit = parsed(file).find("PmtInf"), "CORE" in Path(file).name
            orders = [
                [each.findtext(f".//{tag}") for tag in ("EndToEndId", "IBAN", "InstdAmt")]
                for each in batch.findall("DrctDbtTxInf" if is_debit else "CdtTrfTxInf")
            ]
            orders = [(key, iban, Decimal(x) * (1 if is_debit else -1)) for key, iban, x in orders]
            whole = sum(amount for *_, amount in orders)
            for _, iban, amount in orders:
                moved[MEMBERS[iban]] += amount
            parts = (details(amount, key) for key, _, amount in orders)
            statements.append(("054", entry(whole, *parts, day=day)))
            statements.append(("053", entry(whole, batch=batch.findtext("PmtInfId"), day=day)))
            executed.extend(orders)

    def take(statements):
        for kind, content in statements:
            assert set(imported(ledger, content, kind=kind)["status"]) <= {
                "booked",
                "returned",
                "known",
            }

    for step in draw.choices(["correct", "collect", "return", "import"], [1, 3, 2, 2], k=14):
        day = next(days)
        if step == "correct":
            write_readings(ledger.path.parent, bakery=draw.randrange(100, 500))
            issue(ledger.path.parent, draw.choice([1, 2]), day)
        elif step == "collect":
            collect(day)
        elif step == "return" and executed:
            key, iban, amount = executed.pop(draw.randrange(len(executed)))
            moved[MEMBERS[iban]] -= amount
            statements.append(("053", entry(-amount, order=key, back="AM04", day=day)))
        elif step == "import":
            take(draw.sample(statements, len(statements) // 2))
    take(statements)
    collect(next(days))
    take(statements[-4:])

    documents = ledger.documents()
    for member in MEMBERS.values():
        gross = sum(documents[documents["member"] == member]["gross"])
        assert moved[member] == (-gross if member == "roof" else gross)
        assert ledger.balances()[member] == 0
    assert ledger.verify().faults == ()
