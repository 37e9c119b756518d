import gzip
import io
import zipfile

import pandas as pd
import pytest
from files import sample, write

import commonwatt as cw
from commonwatt.io.files import limits

TABLE = "time,a,b\n2025-06-01 00:00,1,2\n2025-06-01 01:00,1,2\n"


def zipped(content, name="a.csv"):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


def test_a_file_that_is_too_large_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(cw.InputError, match="4,000,000,001 bytes are more than the limit"):
        cw.check_file(tmp_path / "huge.csv")


@pytest.mark.parametrize("pack", [zipped, lambda content: gzip.compress(content, 1)])
def test_an_archive_that_unpacks_out_of_all_proportion(tmp_path, pack):
    with pytest.raises(cw.InputError, match="unpacked bytes are more than the limit"):
        cw.check_file(write(tmp_path / "a.zip", pack(bytes(120 * 10**6))))


def test_archives_in_archives(tmp_path):
    twice = zipped(zipped(TABLE), "inner.zip")
    assert cw.check_file(write(tmp_path / "a.zip", twice)).import_kwh == 6
    with pytest.raises(cw.InputError, match="an archive in an archive in an archive"):
        cw.check_file(write(tmp_path / "a.zip", zipped(twice, "middle.zip")))


def test_a_packed_name_is_never_a_path(tmp_path):
    path = write(tmp_path / "deep" / "a.zip", zipped(TABLE, "../../a.csv"))
    assert cw.check_file(path).import_kwh == 6
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]


def test_one_far_off_cell_in_a_workbook(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(cw.InputError, match="17,179,869,184 cells are more than the limit"):
        cw.check_file(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    "content", [TABLE, pd.read_csv(io.StringIO(TABLE)).to_parquet()], ids=["csv", "parquet"]
)
def test_too_many_cells(tmp_path, monkeypatch, content):
    monkeypatch.setattr(limits, "CELLS", 5)
    with pytest.raises(cw.InputError, match="6 cells are more than the limit of 5"):
        cw.check_file(write(tmp_path / "a", content))


def test_a_mistyped_year_does_not_make_a_huge_axis(tmp_path):
    text = "time,a\n2025-06-01 00:00,1\n2025-06-01 00:01,2\n2125-06-01 00:02,1\n"
    with pytest.raises(cw.InputError, match=r"line 4: 2125-06-01 00:02 is over a year from"):
        cw.check_file(write(tmp_path / "a.csv", text))
    with pytest.raises(cw.InputError, match=r"to 2125-06-01 00:04 are 52,594,564 intervals"):
        cw.check_file(write(tmp_path / "a.csv", text + "2125-06-01 00:03,2\n"))


@pytest.mark.parametrize("row", [0, 20, 47])
def test_a_stamp_from_1970_is_refused_by_its_row(tmp_path, row):
    stamps = [f"2025-06-01 {half // 2:02}:{half % 2 * 30:02}" for half in range(48)]
    stamps[row] = "1970-01-01 00:00"
    text = "time,a,b\n" + "".join(f"{stamp},1,2\n" for stamp in stamps)
    with pytest.raises(cw.InputError, match=f"line {row + 2}: 1970-01-01 00:00 is over a year"):
        cw.check_file(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize("entity", ['"41"', 'SYSTEM "secret.txt"'])
def test_xml_entities_are_not_expanded(tmp_path, entity):
    write(tmp_path / "secret.txt", "41")
    text = sample("us_greenbutton.xml").replace(
        "<feed", f"<!DOCTYPE feed [<!ENTITY x {entity}>]><feed"
    )
    with pytest.raises(cw.InputError, match="entities, which are not expanded"):
        cw.check_file(write(tmp_path / "a.xml", text.replace("<value>", "<value>&x;", 1)))
