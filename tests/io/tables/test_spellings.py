"""The same records, however they were saved."""

from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

import sensorplace as sp
from sensorplace.io.tables import read_readings

SITES = sp.Sites([[0, 0], [3, 4], [6, 0]], names=["007", "NA", "Süd"])
CLEAN = "date,007,NA,Süd\n2024-01-02,1.5,1234.5,-3\n2024-01-13,2.25,,4\n"
VALUES = np.array([[1.5, 1234.5, -3], [2.25, np.nan, 4]])
TIMES = [datetime(2024, 1, day, tzinfo=UTC).timestamp() for day in (2, 13)]
COMMAS = CLEAN.replace(",", ";").replace(".", ",")


def dated(first, second, heading="date"):
    return CLEAN.replace("2024-01-02", first).replace("2024-01-13", second).replace("date", heading)


def check(snapshots):
    assert snapshots.values.numpy() == pytest.approx(VALUES, nan_ok=True)
    assert snapshots.times.tolist() == TIMES


SAME = {
    "UTF-16 with no mark": CLEAN.replace(",", "\t").encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": COMMAS.replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "a stated separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "blanks and a commented header": "# made by hand\n# " + CLEAN.replace(",,", ",NaN,").replace(",", "   "),
    "a title": "Ozone, hourly,,\nExported,2024-03-01,,\n,,,\n" + CLEAN + ",,,\n",
    "a repeated header": CLEAN.replace("\n2024-01-13", "\ndate,007,NA,Süd\n2024-01-13"),
    "letter case": CLEAN.replace("date", " DATE ").replace("Süd", "SU\u0308D"),
    "no heading over the dates": CLEAN.removeprefix("date"),
    "a typeset minus": CLEAN.replace("-3", "−3").replace(",,", ",n/a,"),
    "day first": dated("02/01/2024", "13/01/2024"),
    "month first": dated("1/2/24", "1/13/24"),
    "month names": dated("2 Jan 2024", '"January 13, 2024"'),
    "compact dates": dated("20240102", "20240113"),
    "time zones": dated("2024-01-02T01:00+01:00", "2024-01-13T00:00Z"),
    "date and time": dated("2024-01-01,24:00", "2024-01-13,12:00 AM", "date,time"),
    "year, month and day": dated("2024,1,2", "2024,1,13", "year,month,day"),
}
WARNED = {
    "cp1252": CLEAN.encode("cp1252"),
    "units": CLEAN.replace("Süd\n", "Süd\n,ug m-3,ug/m3,µg/m³\n"),
    "'Total'": CLEAN + "Total,3.75,1234.5,1\n",
    "'Source: the agency'": CLEAN + "Source: the agency",
    "since 1900": dated("45293", "45304"),
}
SETTLED = {
    "date_format": (dated("01/02/2024", "01/03/2024"), "%m/%d/%Y", 1.5),
    "decimal": ("date;007\n2024-01-02;1,500\n", ",", 1.5),
}
REFUSED = {
    "is empty": "",
    "no rows": "date,007\n",
    "line 3: 'about 2' under '007'": CLEAN.replace("2.25", "about 2"),
    "missing=.*1 more: '2 E'": CLEAN.replace("1.5", "1.5*").replace("2.25", "2 E"),
    "several units: 'ppb', 'µg/m3'": CLEAN.replace("Süd\n", "Süd\n,ppb,ppb,µg/m3\n"),
    "line 2: 'inf'": CLEAN.replace("1.5", "inf"),
    "'1_5'": CLEAN.replace("1.5", "1_5"),
    "line 3: '2024-02-30' is not a time": dated("2024-01-02", "2024-02-30"),
    "line 2: 'May' is not a time": dated("May", "June"),
    "line 2, has 5 cells": CLEAN.replace("1.5", "1,5"),
    "line 2, has 6 cells": CLEAN.replace(".", ",").replace(",,", ",0,0,"),
    "cut short": CLEAN[:-5],
    "never ends": CLEAN.replace("1.5", '"1.5'),
    "zero bytes": CLEAN + "\0" * 9,
    "'7', which the sites lack": CLEAN.replace("007", "7"),
}


@pytest.mark.parametrize("form", SAME)
def test_it_reads_the_same(saved, form):
    check(sp.read(saved(SAME[form]), sites=SITES))


@pytest.mark.parametrize("note", WARNED)
def test_a_guess_is_named(saved, note):
    with pytest.warns(sp.SensorPlaceWarning, match=note):
        snapshots = sp.read(saved(WARNED[note]), sites=SITES)
    check(snapshots)
    assert note in snapshots.notes[0]


@pytest.mark.parametrize("option", SETTLED)
def test_an_ambiguity_names_the_option_that_settles_it(saved, option):
    text, choice, first = SETTLED[option]
    with pytest.raises(sp.SensorPlaceError, match=f"line 2.*{option}="):
        sp.read(saved(text), sites=SITES)
    assert sp.read(saved(text), sites=SITES, **{option: choice}).values[0, 0] == first


@pytest.mark.parametrize("cause", REFUSED)
@pytest.mark.filterwarnings("ignore:.*taken for units")
def test_a_flaw_is_named_with_its_file(saved, cause):
    with pytest.raises(sp.SensorPlaceError, match=f"table.csv.*{cause}"):
        sp.read(saved(REFUSED[cause]), sites=SITES)


def test_another_code_page(saved):
    path = saved("site,x,y,v\nКиев,0,0,1\n".encode("cp1251"))
    assert sp.read(path, encoding="cp1251").sites.names == ("Киев",)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Ozone"],
        ["date", *SITES.names],
        [datetime(2024, 1, 2), 1.5, 1234.5, -3],
        ["2024-01-13", 2.25, None, 4],
    ):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    check(sp.read(tmp_path / "book.xlsx", sites=SITES))
    (tmp_path / "book.xlsx").write_bytes((tmp_path / "book.xlsx").read_bytes()[:900])
    with pytest.raises(sp.SensorPlaceError, match=r"book\.xlsx is damaged"):
        sp.read(tmp_path / "book.xlsx", sites=SITES)


def test_one_workbook_holds_the_readings_and_the_stations(tmp_path):
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append(line.split(","))
    stations = book.create_sheet("Stations")
    for row in [["name", "x", "y"], *([name, *p] for name, p in zip(SITES.names, SITES.points.tolist(), strict=True))]:
        stations.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.warns(sp.SensorPlaceWarning, match="readings are taken from the largest, 'Sheet'"):
        found = sp.read(path, sites=path)
    check(found)
    assert found.sites.points.tolist() == SITES.points.tolist()


@pytest.mark.parametrize("header", ["id,Time,T,Points:0,Points:1", '"p","Time","T","Points:0","Points:1"'])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_large_clean_table_reads_as_any_other(saved, header, ending):
    numbers = np.random.default_rng(0).normal(size=(1500, 3)).tolist()
    text = ending.join([header, *(f"{i:05},0.5,{t},{x},{y:e}" for i, (t, x, y) in enumerate(numbers)), ""])
    quick, slow = (sp.read(saved(title + text), field="T") for title in ("", "# A title\n"))
    assert quick.values.tolist() == slow.values.tolist() == [[t for t, _, _ in numbers]]
    assert (quick.sites.names, quick.sites.points.tolist()) == (slow.sites.names, slow.sites.points.tolist())
    assert (quick.times.tolist(), list(quick.sites.data)) == ([0.5], list(slow.sites.data))
    with pytest.raises(sp.SensorPlaceError, match="line 1502: '1e999'"):
        sp.read(saved(f"{text}1,0.5,1e999,0,0{ending}"), field="T")


def test_beside_a_date_a_column_t_is_a_field(saved):
    path = saved("date,x,y,t\n2024-01-02,0,0,11.5\n2024-01-13,0,0,12\n")
    assert sp.read(path, field="T").values.tolist() == [[11.5], [12]]


def test_a_field_is_read_from_the_sheet_that_is_named_after_it(tmp_path):
    book = openpyxl.Workbook()
    for title, rows in {"NO2": [[0, 1, 2, 3], [1, 4, 5, 6]], "PM2.5 (ug)": [[0, 7, 8, 9]]}.items():
        sheet = book.create_sheet(title)
        for row in [["time", *SITES.names], *rows]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert sp.read(path, sites=SITES, field="pm2.5").values.tolist() == [[7, 8, 9]]
    both = sp.read(path, sites=SITES, field=["NO2", "PM2.5"])
    assert both.values[0].tolist() == [1, 7, 2, 8, 3, 9]
    with pytest.warns(sp.SensorPlaceWarning, match="no sensor's"):
        assert read_readings(path, both.sites, [0, 1, 3])[0][0].tolist() == [1, 7, 8]


def test_money_is_a_number_and_is_found_without_its_unit(saved):
    stations = 'name,x,y,Cost (£)\n007,0.5,0,"£4,500"\nNA,3,4,£900.50\nSüd,6,0,£12\n'
    found = sp.read(saved(CLEAN), sites=saved(stations, "sites.csv"), data="cost")
    assert found.sites.data["cost"].tolist() == [4500, 900.5, 12]
    with (
        pytest.raises(sp.SensorPlaceError, match="no column of plain numbers named 'cost'"),
        pytest.warns(match="left out"),
    ):
        sp.read(saved(CLEAN), sites=saved(stations.replace("£12", "€12"), "sites.csv"), data="cost")
