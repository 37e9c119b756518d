"""The treasurer's own spreadsheet, as it is typed and saved."""

from datetime import date, datetime

import openpyxl
import pytest
from books import BAKERY_IBAN, SETTINGS, amounts, edit, write_community

import commonwatt as cw
from commonwatt.billing.documents.model import Mandate
from commonwatt.billing.setup import Setup

GERMAN = """\
Mitgliederliste;;;;;;;;;;;;
Nr.;Firma;Straße;Hausnr.;PLZ;Ort;Land;Zählpunkt;IBAN;Mandatsreferenz;Mandat vom;Austritt;Telefon
7;Bäckerei Süd;Weg;2;1067;Dresden;Deutschland;Bakery;de89 370400440532013000;M-1;15.1.25;;1
7;Bäckerei Süd;;;;;;House 3;;;;;

8;Schule;Weg;4;1010;Wien;;School;-;;;15.06.2025;
"""


def listed(folder, content, setting='"members.csv"', encoding="utf-8"):
    write_community(folder)
    head = SETTINGS.partition("[members.")[0]
    (folder / "community.toml").write_text(head, encoding="utf-8")
    edit(folder, "[billing]", f"[billing]\nmember_list = {setting}")
    (folder / "members.csv").write_bytes(content.encode(encoding))
    return folder


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_german_list_with_a_row_for_each_meter(tmp_path, encoding):
    setup = Setup.read(listed(tmp_path, GERMAN, encoding=encoding))
    bakery, school = setup.party("Bäckerei Süd"), setup.party("Schule")
    assert (bakery.street, bakery.postcode, bakery.country) == ("Weg 2", "01067", "DE")
    assert (bakery.number, bakery.iban) == ("7", BAKERY_IBAN)
    assert bakery.mandate == Mandate("M-1", date(2025, 1, 15), "CORE")
    assert (school.country, school.iban) == ("AT", "")
    assert any("not used: 'Telefon'" in note for note in setup.notes.all)
    # Fifteen days of 12 kWh, until the school has left, and two meters: 20.70 + 2.03 + 1.06.
    assert amounts(cw.bill(tmp_path))["Bäckerei Süd", "invoice"] == ("23.79", "4.76", "28.55")


def test_a_workbook_with_real_dates_and_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Minutes of the meeting"])
    sheet = book.create_sheet("Adhérents")
    sheet.append(["Nom", "Code postal", "Point", "Date d'entrée", "Langue", "vat_on_sales"])
    sheet.append(["École", 6000, "School", datetime(2025, 6, 2), "Français", 0.055])
    setting = '{ file = "members.xlsx", columns = { meters = "Point" } }'
    book.save(listed(tmp_path, "", setting) / "members.xlsx")
    section = Setup.read(tmp_path).section("École")
    assert (section.meters, section.language, section.address.postcode) == (
        ["School"],
        "fr",
        "6000",
    )
    assert section.model_extra == {"joined": date(2025, 6, 2), "vat_on_sales": 0.055}
    assert cw.read_community(tmp_path).names == ("Bakery", "House 3", "École")


def test_the_list_takes_over_the_meters_that_init_has_named(tmp_path):
    listed(tmp_path, "name,meters\nFlat 1,House 3\n")
    with (tmp_path / "community.toml").open("a") as file:
        file.write('[members."House 3"]\nmeters = ["House 3"]\n')
    assert cw.read_community(tmp_path).names == ("Bakery", "Flat 1", "School")


def test_a_section_comes_first(tmp_path):
    listed(tmp_path, "name,street,town,email\nBakery,Weg 2,Wien,a@example.org\n")
    with (tmp_path / "community.toml").open("a") as file:
        file.write('[members.Bakery]\nbuy = 0.2\naddress.town = "Graz"\n')
    party = Setup.read(tmp_path).party("Bakery")
    assert (party.street, party.town, party.email) == ("Weg 2", "Graz", "a@example.org")


@pytest.mark.parametrize(
    ("cells", "setting", "first"),
    [
        (("01/02/2025", "25/12/2024"), "", date(2025, 2, 1)),
        (("01/02/2025", "12/25/2024"), "", date(2025, 1, 2)),
        (("01/02/2025", ""), ', dates = "month-first"', date(2025, 1, 2)),
        (("45672", ""), "", date(2025, 1, 15)),
    ],
)
def test_dates(tmp_path, cells, setting, first):
    content = "name,meters,joined\nA,Bakery,{}\nB,School,{}\n".format(*cells)
    setup = Setup.read(listed(tmp_path, content, f'{{ file = "members.csv"{setting} }}'))
    assert setup.section("A").model_extra == {"joined": first}


def test_totals_and_footnotes_are_no_members(tmp_path):
    content = "name,meters,number\nNull,Bakery,1\nSponsor,,2\nTotal,,2\n* as of June,,\n"
    setup = Setup.read(listed(tmp_path, content))
    assert list(setup.settings.members) == ["Null", "Sponsor"]
    assert [warning[:27] for warning in setup.notes.warnings] == [
        "members.csv, line 4: 'Total",
        "members.csv, line 5: '* as ",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,joined\nA,01/02/2025", "line 2, member 'A': .*can be two days"),
        ("name,joined\nA,31.2.2025", "joined is '31.2.2025'. Write a day like"),
        ("name,left\nA,#REF!", "line 2: left is #REF!. Mend the formula"),
        ("name,town\nA,Wien\nA,Graz", "line 3: 'A' has 'Graz' as town, but 'Wien' in"),
        ("name,meters\n,Bakery", "line 2: this row names no member"),
        ("name,town\nA,Wien,Graz", "line 2"),
        ("name,mandate\nA,M-1", "mandate has no date"),
        ("name,email\nA,nobody", "line 2, member 'A'.*not one e-mail address"),
        ("name,language\nA,Klingon", "language is 'Klingon'"),
        ("name,vat_on_sales\nA,13", "Write it like 0.13 or 13 %"),
        ("name,iban\nA,DE89370400440532013001", "members.csv, member 'A': the iban"),
        ("name,city,town\nA,Wien,Wien", "each of 'city', 'town' could be the town"),
        ("who,where\nA,Wien", "no row has titles such as name"),
        ("name,meters\nA,Bakry", "unknown meter 'Bakry'. Did you mean 'Bakery'"),
        ("name,meters\nA,Bakery\nB,Bakery", "belongs to 'A', 'B' at the same time"),
    ],
)
def test_a_slip_is_named(tmp_path, content, message):
    with pytest.raises(cw.InputError, match=message):
        cw.bill(listed(tmp_path, content))


FARM = "Name;Zählpunkt;Steuerstatus;{}\nBakery;Bakery;;\nFarm;School;pauschaliert;13%\n"


@pytest.mark.parametrize("title", ["USt-Satz", "MwSt.-Satz", "VAT rate", "Taux de TVA"])
def test_a_column_of_vat_rates_is_for_sales(tmp_path, title):
    bill = cw.bill(listed(tmp_path, FARM.format(title)))
    assert amounts(bill)["Farm", "self-billed"] == ("37.25", "4.84", "42.09")
    assert any(f"{title!r} is taken as the VAT on what a member sells" in n for n in bill.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            FARM.format("Prozent"),
            r"^members.csv, line 3, member 'Farm': .*column 'vat_on_sales'.*not used: 'Prozent'",
        ),
        ("name,mandate,Unterschrift\nA,M-1,1.1.2025", "no date.*not used: 'Unterschrift'"),
        ("name,meters\nA,Bakry", "members.csv, member 'A': unknown meter"),
        ("name,meters,joined,left\nA,Bakery,2025-06-09,2025-06-02", "members.csv, member 'A'"),
    ],
)
def test_an_error_points_to_the_list_and_its_unused_columns(tmp_path, content, message):
    with pytest.raises(cw.InputError, match=message):
        cw.bill(listed(tmp_path, content))


def test_a_meter_with_two_members_gives_the_dates_and_the_mend(tmp_path):
    rows = "House 3;House 3;;10.06.2025\nHouse 3a;House 3;10.06.2025;\n"
    listed(tmp_path, f"Name;Zählpunkt;Eintritt;Austritt\n{rows}")
    with pytest.raises(cw.InputError) as error:
        cw.bill(tmp_path)
    assert str(error.value) == (
        "members.csv: meter 'House 3' belongs to 'House 3', 'House 3a' at the same time. "
        "'House 3' has `Austritt` 2025-06-10, which is still billed, and 'House 3a' has `Eintritt` "
        "2025-06-10. If one follows the other, set `Austritt` of 'House 3' to 2025-06-09 or "
        "`Eintritt` of 'House 3a' to 2025-06-11. Otherwise give the meter to only one."
    )
    edit(tmp_path, ";;10.06.2025", ";;09.06.2025", "members.csv")
    assert list(cw.bill(tmp_path).lines.query("quantity in (18, 42)")["item"]) == ["bought"] * 2
    edit(tmp_path, "[billing]", '[members."House 3"]\nleft = 2025-06-12\n[billing]')
    with pytest.raises(cw.InputError, match=r"toml or .*set `left` of 'House 3' to 2025-06-10 or"):
        cw.bill(tmp_path)
