"""What `ledger balances`, `pay`, `export` and `verify` do and print."""

import sys
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

import commonwatt as cw
from commonwatt.cli.terminal import (
    print_json,
    print_notes,
    print_rows,
    printable,
    progress_bar,
    warnings_held_back,
)
from commonwatt.core.errors import AuditError, counted
from commonwatt.core.formats import number

_MAX_FAULTS = 20


def show_balances(path: Path, as_json: bool) -> None:
    ledger = cw.Ledger(path)
    accounts, debts = ledger.accounts(), ledger.debts()
    balances = accounts["balance"]
    if as_json:
        print_json(
            {
                "balances": balances.to_dict(),
                "accounts": accounts.to_dict("index"),
                "debts": debts.to_dict("records"),
            }
        )
        return
    shown = accounts[(balances != 0) | (accounts["underway"] != 0)]
    if not len(shown):
        print("Nobody owes anything." if len(balances) else "Nothing has been issued yet.")
        return
    rows, by_member = [], dict(list(debts.groupby("member")))
    for member, account in shown.to_dict("index").items():
        own = by_member.get(str(member), debts[:0])
        late = (date.today() - account["due"]).days if account["due"] else 0
        state = f"{counted(late, 'day')} late" if late > 0 else ""
        numbers = list(filter(None, own["number"]))
        named = numbers[0] + f" +{len(numbers) - 1}" * (len(numbers) > 1) if numbers else ""
        amounts = (number(account[key], 2) for key in ("balance", "underway", "remaining"))
        since, credit = str(min(own["since"], default="")), "credit" * (account["balance"] < 0)
        rows.append((member, *amounts, since, named or credit, state))
    print_rows("Member", ["Owes", "Underway", "Remains", "Since", "For", ""], rows)
    owed, owing = sum(balances[balances > 0]), -sum(balances[balances < 0])
    print(f"Members owe {number(owed, 2)}, and the community owes {number(owing, 2)}.")
    if any(shown["underway"]):
        print("Underway is what the bank was asked to move, until `ledger import` finds it.")
    for member, sentence in shown["returned"].items():
        if sentence:
            print(printable(f"{member}: {sentence}"))


def pay_and_show(path: Path, payer: str, amount: str, as_json: bool, **details: Any) -> None:
    ledger = cw.Ledger(path)
    with warnings_held_back() as doubts:
        payments = ledger.pay(payer, amount, **details)
    member = payments["member"].iloc[0]
    balance = ledger.balances()[member]
    if as_json:
        print_json({"payments": payments.to_dict("index"), "balances": {member: balance}})
        print_notes(doubts, doubts)
        return
    for key, each in payments.to_dict("index").items():
        order = f", as the SEPA order {each['collection']}" if each["collection"] else ""
        how = ", in cash" if each["cash"] else order
        way = "from" if each["amount"] > 0 else "to"
        print(printable(f"{key}: {abs(each['amount'])} {way} {member} on {each['day']}{how}."))
    state = (
        f"owes {balance}" if balance > 0 else f"is owed {-balance}" if balance else "owes nothing"
    )
    print(printable(f"{member} now {state}."))
    print_notes(doubts, doubts)


def export_and_show(path: Path, out: Path | None, period: str | None, as_json: bool) -> None:
    ledger = cw.Ledger(path)
    usual = ledger.path.parent / "accounts" / (period or "all").replace("..", "_")
    workbook, *tables = written = ledger.export(out or usual, period)
    if as_json:
        print_json({"files": written})
    names = ", ".join(table.name for table in tables)
    print(
        f"For the accountant: {workbook}\nOpen that in Excel or LibreOffice: it has every table.\n"
        f"For other programs, with commas and decimal points: {names}",
        file=sys.stderr,
    )


def verify_and_show(path: Path, as_json: bool) -> None:
    with progress_bar() as progress:
        found = cw.Ledger(path).verify(progress)
    if as_json:
        print_json(asdict(found))
    else:
        for fault in found.faults[:_MAX_FAULTS]:
            print(printable(fault))
    print_notes(found.notes, ())
    if found.faults:
        raise AuditError(
            f"the books have {counted(len(found.faults), 'fault')}. If the ledger itself was "
            "changed, restore it from a backup."
        )
    if not as_json:
        print(
            f"The ledger is in order: {counted(found.periods, 'period')}, "
            f"{counted(found.documents, 'document')} and {counted(found.payments, 'payment')}."
        )
