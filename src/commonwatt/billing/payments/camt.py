"""Bank statements in ISO 20022, of any version: camt.053, camt.054 and camt.052."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element

from commonwatt.billing.accounts import rounded
from commonwatt.billing.documents.model import total
from commonwatt.core.errors import InputError, brief, located
from commonwatt.io.config.party_settings import one_line
from commonwatt.io.files.markup import parse_xml, text_at
from commonwatt.io.files.notes import NoDataError, Notes
from commonwatt.io.files.sources import Source, read_source, to_utf8, unpack, usable_path

_KINDS = {"Stmt": "camt.053", "Ntfctn": "camt.054", "Rpt": "camt.052"}
_PLACEHOLDERS = ("NOTPROVIDED", "NONREF", "NOTAVAILABLE", "0")
_RETURN_CODES = ("UPDD", "PRDD", "RRTN", "RPCR")
_AGAIN = "Download the file again."


@dataclass(frozen=True, kw_only=True)
class Transaction:
    """One payment of an entry. Money that comes in is positive."""

    key: str = ""
    """The same in every file that shows this payment in the same way."""
    day: date
    amount: Decimal
    currency: str
    bank_reference: str = ""
    end_to_end_id: str = ""
    batches: tuple[str, ...] = ()
    """The identifiers of the file and the batch that ordered it."""
    mandate: str = ""
    references: tuple[str, ...] = ()
    text: str = ""
    name: str = ""
    iban: str = ""
    is_return: bool = False
    return_reason: str = ""
    doubt: str = ""


@dataclass(frozen=True)
class Statement:
    kind: str
    account: str
    transactions: tuple[Transaction, ...]
    """Those that the bank has booked."""


def read_statements(paths: Iterable[Path]) -> list[Statement]:
    """Read files, archives and folders. Beside statements, an archive or a folder may hold more."""
    statements = []
    for path in paths:
        files = [path]
        if usable_path(path).is_dir():
            endings = (".xml", ".zip", ".gz", ".camt", ".c52", ".c53", ".c54")
            files = sorted(each for each in path.iterdir() if each.suffix.lower() in endings)
        sources = (each for file in files for each in unpack(read_source(file, str(file))))
        if not (found := [each for source in sources for each in _statements(source)]):
            raise InputError(
                f"{path}: there is no bank statement in it. Download one from your bank as XML, "
                "in the format camt.053 or camt.054."
            )
        statements += found
    return statements


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr([*map(str, parts)]).encode()).hexdigest()[:16]


def _statements(source: Source) -> Iterator[Statement]:
    try:
        text = b"" if source.is_zip else to_utf8(source, None, Notes())
    except NoDataError:
        return
    if not text.lstrip().startswith(b"<"):
        return
    for element in parse_xml(source.name, text).iter():
        if element.tag in _KINDS and element.find("Acct") is not None:
            with located(f"{source.name}, statement {brief(text_at(element, 'Id'))}"):
                yield _statement(element)


def _statement(statement: Element) -> Statement:
    account, booked = _account(statement, "Acct"), list[Transaction]()
    for number, entry in enumerate(statement.findall("Ntry"), start=1):
        with located(f"entry {number}"):
            if (status := text_at(entry, "Sts").upper()) in ("BOOK", "BOOKED"):
                booked += _transactions(entry)
            elif status not in ("PDNG", "INFO", "FUTR"):
                raise InputError(f"its status is {brief(status)}, and not BOOK or PDNG. {_AGAIN}")
    _require_balanced(statement, total(own.amount for own in booked))

    # A bank's reference may be missing or recur, and two payments may be alike in every way.
    seen, transactions = Counter[str](), []
    for own in booked:
        words = re.sub(r"\W", "", f"{own.references}{own.text}").upper()
        facts = own.day, own.amount, own.bank_reference, own.end_to_end_id, own.iban, words
        seen[key := key_of(account, *facts)] += 1
        transactions.append(replace(own, key=key_of(key, seen[key])))
    return Statement(_KINDS[statement.tag], account, tuple(transactions))


def _require_balanced(statement: Element, moved: Decimal) -> None:
    balances: dict[str, list[Element]] = {}
    for balance in statement.findall("Bal"):
        balances.setdefault(text_at(balance, "Tp/CdOrPrtry/Cd"), []).append(balance)
    first, last = balances.get("OPBD") or balances.get("PRCD"), balances.get("CLBD")
    if not (first and last) or "ITBD" in balances:  # the last marks one page of several
        return
    opening, closing = (_signed(each, each.find("Amt")) for each in (first[0], last[-1]))
    if opening + moved != closing:
        raise InputError(
            f"it opens with {opening} and its entries add up to {moved}, but it closes with "
            f"{closing}. Download it again, whole and without a filter."
        )


def _transactions(entry: Element) -> list[Transaction]:
    """Split an entry, so that the parts always add up to it."""
    amount = _signed(entry, entry.find("Amt"))
    whole = Transaction(
        day=_day(entry),
        amount=amount,
        currency=_currency(entry.find("Amt")),
        bank_reference=_identifier(entry, "AcctSvcrRef"),
        batches=_texts(entry, "NtryDtls/Btch/PmtInfId", "NtryDtls/Btch/MsgId"),
        text=" ".join(_texts(entry, "AddtlNtryInf")),
        is_return=text_at(entry, "RvslInd").lower() in ("true", "1") or _has_return_code(entry),
    )
    details = entry.findall("NtryDtls/TxDtls")
    if len(details) <= 1:
        return [_detailed(whole, details[0], amount) if details else whole]
    amounts = [_own_amount(each, entry, whole.currency) for each in details]
    parts = [
        _detailed(replace(whole, text=""), each, own)
        for each, own in zip(details, amounts, strict=True)
        if own is not None
    ]
    if not (rest := amount - total(part.amount for part in parts)):
        return parts
    doubt = f"the payments of this entry do not add up to its {amount}"
    batches = whole.batches + _texts(entry, "NtryDtls/TxDtls/Refs/PmtInfId")
    remainder = replace(whole, amount=rest, batches=tuple(dict.fromkeys(batches)))
    return [replace(each, doubt=doubt) for each in (*parts, remainder)] if parts else [remainder]


def _detailed(entry: Transaction, details: Element, amount: Decimal) -> Transaction:
    is_return = entry.is_return or details.find("RtrInf") is not None or _has_return_code(details)
    # A return keeps the roles of the payment that it takes back. Some banks fill in only one.
    sides = ("Dbtr", "Cdtr") if (amount > 0) != is_return else ("Cdtr", "Dbtr")
    parties = [
        (
            " ".join(_texts(details, f"RltdPties/{side}/Nm", f"RltdPties/{side}/Pty/Nm")),
            _account(details, f"RltdPties/{side}Acct"),
        )
        for side in sides[: 1 + is_return]
    ]
    name, iban = next(filter(any, parties), ("", ""))
    lines = _texts(details, "RmtInf/Ustrd", "RmtInf/Strd/AddtlRmtInf")
    reason = _texts(details, "RtrInf/Rsn/Cd", "RtrInf/Rsn/Prtry", "RtrInf/AddtlInf")
    return replace(
        entry,
        amount=amount,
        end_to_end_id=_identifier(details, "Refs/EndToEndId"),
        batches=entry.batches + _texts(details, "Refs/PmtInfId", "Refs/MsgId"),
        mandate=_identifier(details, "Refs/MndtId"),
        references=_texts(details, "RmtInf/Strd/CdtrRefInf/Ref", "RmtInf/Strd/RfrdDocInf/Nb"),
        text=" ".join(lines or _texts(details, "AddtlTxInf")) or entry.text,
        name=name,
        iban=iban,
        is_return=is_return,
        return_reason=" ".join(reason),
    )


def _own_amount(details: Element, entry: Element, currency: str) -> Decimal | None:
    paths = ("Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/CntrValAmt/Amt", "AmtDtls/InstdAmt/Amt")
    for amount in map(details.find, paths):
        if amount is not None and _currency(amount) == currency:
            return _signed(entry if details.find("CdtDbtInd") is None else details, amount)
    return None


def _signed(owner: Element, amount: Element | None) -> Decimal:
    written = "" if amount is None else (amount.text or "").strip()
    if not re.fullmatch(r"\+?([0-9]{1,15}(\.([0-9]{1,2}0{0,3})?)?|\.[0-9]{1,2}0{0,3})", written):
        raise InputError(f"an amount is {brief(written)}, and not one like 46.19. {_AGAIN}")
    if (side := text_at(owner, "CdtDbtInd").upper()) not in ("CRDT", "DBIT"):
        raise InputError(f"the amount {written} is marked neither CRDT nor DBIT. {_AGAIN}")
    return rounded(Decimal(written) * (1 if side == "CRDT" else -1))


def _currency(amount: Element | None) -> str:
    return "" if amount is None else amount.get("Ccy", "").strip().upper()


def _day(entry: Element) -> date:
    """The day is the bank's own, whatever its offset from UTC."""
    written = text_at(entry, "BookgDt") or text_at(entry, "ValDt")
    try:
        return date.fromisoformat(written[:10])
    except ValueError:
        raise InputError(f"its date is {brief(written)}, not like 2025-07-15. {_AGAIN}") from None


def _account(owner: Element, path: str) -> str:
    found = text_at(owner, f"{path}/Id/IBAN") or text_at(owner, f"{path}/Id/Othr/Id")
    return re.sub(r"\W", "", found).upper()


def _has_return_code(owner: Element) -> bool:
    is_german_return = text_at(owner, "BkTxCd/Prtry/Cd").startswith("NRTI")
    return is_german_return or text_at(owner, "BkTxCd/Domn/Fmly/SubFmlyCd") in _RETURN_CODES


def _identifier(owner: Element, path: str) -> str:
    found = one_line(text_at(owner, path))
    return "" if found.upper().replace(" ", "") in _PLACEHOLDERS else found


def _texts(owner: Element, *paths: str) -> tuple[str, ...]:
    found = (one_line(each.text or "") for path in paths for each in owner.findall(path))
    return tuple(filter(None, found))
