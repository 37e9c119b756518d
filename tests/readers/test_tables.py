import pandas as pd
import pytest
from builders import table

import commonwatt as cw
from commonwatt.readers.tables import read_table

CLEAN = "time,Müller,007\n2025-06-01 00:00,0.5,2\n2025-06-01 01:00,1.25,0\n"
EXPECTED = table([[0.5, 2], [1.25, 0]], ["Müller", "007"])
SEMICOLONS = CLEAN.replace(",", ";")


def read(tmp_path, content, notes=None):
    path = tmp_path / "load.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, [] if notes is None else notes)


def assert_expected(found):
    assert list(found.columns) == list(EXPECTED.columns)
    assert list(found.index) == list(EXPECTED.index)
    assert found.to_numpy().tolist() == EXPECTED.to_numpy().tolist()


SPELLINGS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "title and empty rows": "Export of June,,\n\n" + CLEAN.replace("2\n", "2\n,,\n\n") + "\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "unnamed index": CLEAN.replace("time", ""),
    "dotted days": CLEAN.replace("2025-06-01", "01.06.2025"),
    "iso": CLEAN.replace(" ", "T").replace(":00", ":00:00"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_table(tmp_path, spelling):
    assert_expected(read(tmp_path, SPELLINGS[spelling]))


def test_a_legacy_code_page_is_read_with_a_note(tmp_path):
    notes = []
    assert_expected(read(tmp_path, CLEAN.encode("cp1252"), notes))
    assert "Windows-1252" in notes[0]


def test_offsets_across_a_clock_change(tmp_path):
    found = read(tmp_path, "t,a\n2025-10-26 02:00+02:00,1\n2025-10-26 02:00+01:00,2\n")
    assert list(found.index) == list(pd.date_range("2025-10-26", periods=2, freq="h", tz="UTC"))


@pytest.mark.parametrize(
    "shaped",
    [EXPECTED, EXPECTED.reset_index(), EXPECTED.set_axis(EXPECTED.index.astype(str))],
    ids=["index", "first column", "text"],
)
def test_parquet(tmp_path, shaped):
    shaped.to_parquet(tmp_path / "load.parquet")
    assert_expected(read_table(tmp_path / "load.parquet", []))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row starts with a date"),
        (CLEAN.partition("\n")[2], "there is no header"),
        (CLEAN.replace("007\n", "007\n,kW,kW\n"), "2 rows above the data could be the header"),
        (CLEAN.replace("1.25", "n.v."), "line 3: 'n.v.' in column 'Müller' is not a number"),
        (CLEAN.replace("1.25", "1,25"), "line 3: there are more cells"),
        (CLEAN.replace("1.25", "1,2,5"), "line 3: there are more cells"),
        (CLEAN.replace("1.25", '"1.25'), "a quotation mark is never closed"),
        (CLEAN.replace("007", ""), "column 3 has no name"),
        (CLEAN.replace("007", "Total"), "looks like a total"),
        (CLEAN + "Sum,1.75,2\n", "line 4: cannot read 'Sum' as a time"),
        (CLEAN.replace("2025-06-01", "06/01/2025"), "line 2: cannot read '06/01/2025 00:00'"),
        (CLEAN.replace("01:00", "01:00Z"), "line 2: '2025-06-01 00:00' has no UTC offset"),
        (SEMICOLONS.replace("1.25", "1,250"), "could mark decimals or thousands"),
        (SEMICOLONS.replace("1.25", "1,25"), "line 2: '0.5' in column 'Müller' is not a number"),
        (b"PK\x03\x04\x00\x00", "not text in a known encoding"),
    ],
)
def test_bad_files(tmp_path, content, message):
    with pytest.raises(cw.InputError, match=r"load\.csv") as error:
        read(tmp_path, content)
    assert message in str(error.value)


def test_a_broken_parquet_file(tmp_path):
    (tmp_path / "load.parquet").write_text(CLEAN)
    with pytest.raises(cw.InputError, match="cannot be read as Parquet"):
        read_table(tmp_path / "load.parquet", [])
