import json
import shlex
import sys
from pathlib import Path

import pytest
from books import edit, write_community, write_readings

from commonwatt.billing import extra
from commonwatt.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write_community(tmp_path))

    def command(line, code=0):
        monkeypatch.setattr(sys, "argv", ["commonwatt", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        assert stopped.value.code == code, err
        return json.loads(out) if "--json" in line else " ".join(f"{out} {err}".split())

    return command


def test_a_month_with_a_payment_and_a_correction(run, tmp_path):
    assert "Nothing has been issued yet" in run("ledger balances .")
    shown = run("bill .")
    assert "Bakery invoice 38.49 7.70 46.19" in shown
    assert "Add --issue to issue it" in shown

    first = run("bill . --month 2025-06 --issue --date 2025-07-01 --json")["documents"][0]
    assert Path(first.pop("file")).read_bytes().startswith(b"%PDF-")
    assert first == {
        **{"number": "INV-2025-00001", "type": "invoice", "member": "Bakery"},
        **{"net": "38.49", "vat": "7.70", "gross": "46.19", "cancels": None, "replaces": None},
    }
    assert "nothing has changed" in run("bill . --month 2025-06 --issue")
    assert "Bakery now owes nothing" in run("ledger pay . Bakery 46.19")
    assert run("ledger pay . School -34.18 --json")["balances"] == {"School": "0.00"}
    assert "House 3 11.35 0.00 11.35 2025-07-01 INV-2025-00002" in run("ledger balances .")

    write_readings(tmp_path, bakery_in_june=300)
    assert "Bakery 46.19 44.47 -1.72" in run("bill . --month 2025-06")
    corrected = run("bill . --month 2025-06 --issue --json")["documents"]
    assert [each["gross"] for each in corrected] == ["-46.19", "44.47", "-37.25", "36.00"]
    owed = run("ledger balances . --json")["balances"]
    assert owed == {"Bakery": "-1.72", "House 3": "11.35", "School": "1.25"}
    assert run("ledger export . --quarter 2025-Q3 --json")["files"][1] == str(
        Path("accounts/2025-Q3/journal.csv")
    )
    assert "in order: 1 period, 8 documents and 2 payments" in run("ledger verify .")

    Path(corrected[0]["file"]).write_bytes(b"")
    assert "is not the PDF that was issued" in run("ledger verify . --json", 1)["faults"][0]


def test_a_refusal_shows_in_the_preview_and_stops_the_issuing(run, tmp_path):
    edit(tmp_path, "format = 1", "format = 1\nsynthetic = true")
    assert "Cannot be issued: The readings are synthetic" in run("bill . --out drafts")
    assert len(list(Path("drafts").iterdir())) == 4
    assert run("bill . --issue", 2).startswith("Error: 2025-06 cannot be issued.")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bill . --month 2025", "--month is '2025'. Write it like 2025-06."),
        ("bill . --quarter 2", "--quarter is '2'. Write it like 2025-Q2."),
        ("bill . --from 2025-06-01", "--from and --to go together"),
        ("bill . --from 1.6.2025 --to 2025-06-30", "--from is '1.6.2025'"),
        ("bill . --month 2025-06 --year 2025", "Name one period"),
        ("bill . --month 2024-06", "no readings for 2024-06: they run from 2025-06-01"),
        ("bill . --reissue Bakery", "2025-06 is not issued yet"),
        ("ledger export .", "there is no ledger yet"),
        ("ledger verify nowhere", "there is no such file"),
    ],
)
def test_a_slip_gets_one_message(run, line, message):
    assert message in run(line, 2)


def test_a_name_stays_text(run, tmp_path):
    edit(tmp_path, '[members."House 3"]', '[members."[red]=1\\u001b"]\nmeters = ["House 3"]')
    for line in ("bill . --issue", "ledger balances .", "ledger pay . '[red]=1\x1b' 1"):
        assert "[red]=1\\x1b" in run(line)


def test_without_the_extra_it_says_what_to_install(run, monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    for line in ("bill .", "ledger balances ."):
        assert 'pip install ".[invoices]"' in run(line, 2)
