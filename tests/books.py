"""A small community that can be billed, with figures that can be checked by hand.

A reading is a whole day. The School exports 100 kWh a day, so all demand is met locally.
In June the Bakery takes 312.457 kWh, and in any other month 10 a day. House 3 takes 2 a day.
"""

from pathlib import Path

import pandas as pd

BAKERY_IBAN, SCHOOL_IBAN = "DE89370400440532013000", "AT483200000012345864"
SETTINGS = f"""\
format = 1
name = "EEG Beispiel"
timezone = "Europe/Vienna"
data = {{ load = "load.csv", generation = "sun.csv", unit = "kWh" }}

[tariff]
buy = 0.30
sell = 0.06
vat = 0.2

[billing]
design = {{ mechanism = "fixed", key = "dynamic", buyer_price = 0.115, seller_price = 0.10 }}
charges = [
    {{ name = "Membership", per_month = 2.03 }},
    {{ name = "Meter", per_month = 0.53, per_meter = true }},
]

[billing.issuer]
name = "EEG Beispiel"
street = "Weg 1"
postcode = "1010"
town = "Wien"
country = "AT"
vat_id = "ATU12345675"
iban = "AT611904300234573201"
creditor_id = "AT61ZZZ01234567890"

[members.Bakery]
address = {{ street = "Weg 2", postcode = "1010", town = "Wien" }}
email = "bakery@example.org"
iban = "{BAKERY_IBAN}"
mandate = {{ id = "M-1", signed = 2025-01-15 }}

[members."House 3"]
address = {{ street = "Weg 3", postcode = "1010", town = "Wien" }}

[members.School]
address = {{ street = "Weg 4", postcode = "1010", town = "Wien" }}
iban = "{SCHOOL_IBAN}"
vat_status = "exempt"
"""


def write_readings(folder, first="2025-06-01", last="2025-07-31", bakery_in_june=312.457):
    """Write hourly files in which all energy flows at noon."""
    times = pd.date_range(first, f"{last} 23:00", freq="h", tz="Europe/Vienna", name="time")
    noon = 1.0 * (times.hour == 12)
    load = pd.DataFrame({"Bakery": 10 * noon, "House 3": 2 * noon, "School": 0.0}, times)
    load.loc[load.index == "2025-06-30 12:00+02:00", "Bakery"] = round(bakery_in_june - 290, 3)
    load.to_csv(Path(folder, "load.csv"))
    pd.DataFrame({"School": 100 * noon}, times).to_csv(Path(folder, "sun.csv"))


def write_community(folder, *replacements, **readings):
    """Each replacement is a text of SETTINGS, and what is to stand there."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_readings(folder, **readings)
    Path(folder, "community.toml").write_text(SETTINGS, encoding="utf-8")
    for old, new in replacements:
        edit(folder, old, new)
    return Path(folder)


def edit(folder, old, new, file="community.toml"):
    text = Path(folder, file).read_text(encoding="utf-8")
    assert old in text
    Path(folder, file).write_text(text.replace(old, new, 1), encoding="utf-8")


def amounts(bill):
    """Give each document's net, VAT and gross amount as text, by member and type."""
    return {
        (each.member, each.type): (str(each.net), str(each.vat), str(each.gross))
        for each in bill.documents.itertuples()
    }


def balances(ledger):
    return {member: str(amount) for member, amount in ledger.balances().items()}
