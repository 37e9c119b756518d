"""A community with one billed day, and the statements that its bank might send."""

from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from files import write
from stdnum import iban

import commonwatt as cw

OWN = "AT611904300234573201"
BAKERY, FLAT, ROOF, OTHER = (
    f"AT{iban.calc_check_digits(f'AT001904300{n:09}')}1904300{n:09}" for n in range(1, 5)
)
SETTINGS = f"""format = 1
data = {{ load = "load.csv", generation = "sun.csv", unit = "kWh" }}
tariff = {{ buy = 0.30, sell = 0.05, vat = 0.2, vat_on_sales = 0 }}
[billing]
design = {{ mechanism = "fixed", price = 0.1 }}
[billing.issuer]
name = "Sonne & Söhne"
street = "Weg 1"
postcode = "1010"
town = "Wien"
country = "AT"
iban = "{OWN}"
creditor_id = "AT88ZZZ00000000001"
[members.bakery]
address = {{ name = "Bäckerei <Weg>", street = "Weg 2", postcode = "1010", town = "Wien" }}
iban = "{BAKERY}"
mandate = {{ id = "M-1", signed = 2025-01-15 }}
[members.flat]
address = {{ name = "House 3" }}
iban = "{FLAT}"
[members.roof]
iban = "{ROOF}"
[members.shop]
iban = "DE89370400440532013000"
mandate = {{ id = "M-2", signed = 2025-02-01 }}
"""
OWED = {"bakery": "36.00", "flat": "12.00", "shop": "6.00", "roof": "-45.00"}
"""For 300, 100 and 50 kWh at 0.10, with 20 % of VAT on purchases."""


def write_readings(folder, bakery=300):
    stamps = [f"2025-06-0{day} {hour}:00" for day in (1, 2) for hour in ("00", "12")]
    load = "".join(f"{at},{bakery / 2},50,25\n" for at in stamps)
    write(folder / "load.csv", f"time,bakery,flat,shop\n{load}")
    write(folder / "sun.csv", "time,roof\n" + "".join(f"{at},500\n" for at in stamps))


def issue(folder, day=1, today="2025-07-01"):
    """On 1 July, these are INV-2025-00001 to 3 and SB-2025-00001, due on the 15th."""
    cw.bill(folder, f"2025-06-0{day}..2025-06-0{day}", issue=True, today=today)
    return cw.Ledger(folder)


def billed(folder):
    write(folder / "community.toml", SETTINGS)
    write_readings(folder)
    return issue(folder)


def edit(ledger, old, new):
    text = ledger.path.read_text("utf-8")
    assert old in text
    write(ledger.path, text.replace(old, new))


def balances(ledger):
    return {member: str(owed) for member, owed in ledger.balances().items() if owed}


def parsed(file):
    root = ElementTree.fromstring(Path(file).read_bytes())
    for element in root.iter():
        element.tag = element.tag.partition("}")[2]
    return root[0]


def _amount(amount, currency="EUR"):
    side = "DBIT" if Decimal(amount) < 0 else "CRDT"
    return f'<Amt Ccy="{currency}">{abs(Decimal(amount))}</Amt><CdtDbtInd>{side}</CdtDbtInd>'


def details(amount=None, order="", reference="", text="", iban="", name="", mandate="", back=""):
    """The other party is the debtor, as in money that comes in and in a debit's return."""
    return (
        f"<TxDtls><Refs><EndToEndId>{order or 'NOTPROVIDED'}</EndToEndId>"
        f"<MndtId>{mandate}</MndtId></Refs>{_amount(amount) if amount else ''}"
        f"<RltdPties><Dbtr><Pty><Nm>{escape(name)}</Nm></Pty></Dbtr>"
        f"<DbtrAcct><Id><IBAN>{iban}</IBAN></Id></DbtrAcct></RltdPties>"
        f"<RmtInf><Ustrd>{escape(text)}</Ustrd>"
        f"<Strd><CdtrRefInf><Ref>{reference}</Ref></CdtrRefInf></Strd></RmtInf>"
        f"{f'<RtrInf><Rsn><Cd>{back}</Cd></Rsn></RtrInf>' if back else ''}</TxDtls>"
    )


def entry(amount, *parts, day="2025-07-15", bank="", batch="", status="BOOK", unit="EUR", **one):
    inner = "".join(parts) or (details(**one) if one else "")
    return (
        f"<Ntry>{_amount(amount, unit)}<Sts><Cd>{status}</Cd></Sts>"
        f"<BookgDt><Dt>{day}</Dt></BookgDt><AcctSvcrRef>{bank}</AcctSvcrRef>"
        f"<NtryDtls><Btch><PmtInfId>{batch}</PmtInfId></Btch>{inner}</NtryDtls></Ntry>"
    )


def statement(*entries, kind="053", account=OWN, opening=None, closing=None):
    outer, inner = (
        ("BkToCstmrStmt", "Stmt") if kind == "053" else ("BkToCstmrDbtCdtNtfctn", "Ntfctn")
    )
    stated = "".join(
        f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{_amount(amount)}</Bal>"
        for code, amount in (("OPBD", opening), ("CLBD", closing))
        if amount is not None
    )
    return (
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.{kind}.001.08"><{outer}><{inner}>'
        f"<Id>7</Id><Acct><Id><IBAN>{account}</IBAN></Id></Acct>{stated}{''.join(entries)}"
        f"</{inner}></{outer}></Document>"
    )


def imported(ledger, *entries, accept=(), **about):
    file = write(ledger.path.with_name("statement.xml"), statement(*entries, **about))
    return ledger.import_statements(file, accept)
