"""Invented records in the manner of agencies and loggers: which column has which role."""

import numpy as np
import pandas as pd
import pytest

import sensorplace as sp
from sensorplace.cli import main

NAN = np.nan
SITES = "site,lon,lat\nA,4.0,51.0\nB,4.2,51.1\n"
MIDNIGHT = 1_710_374_400  # 2024-03-14
ROWS = [("A", 1, 1), ("B", 1, 2), ("A", 2, 3), ("B", 2, 4)]
VALUES = [[1, 2], [3, 4]]


def long(header, row, rows=ROWS):
    """A table with a line for each station s, hour h and value v."""
    return "\n".join([header, *(row.format(s=s, h=h, v=v, n=ord(s) - 64, later=h + 1) for s, h, v in rows), ""])


@pytest.fixture
def read(saved):
    def read(text, sites=SITES, name="table.csv", **options):
        return sp.read(saved(text, name), sites=sites and saved(sites, "sites.csv"), **options)

    return read


def holds(snapshots, values):
    np.testing.assert_array_equal(snapshots.values, values)


HOURLY = {
    "any heading": ("site,Messzeitpunkt,v", "{s},14/03/2024 0{h}:00,{v}"),
    "no telling heading": ("site,c2,v", "{s},2024-03-14T0{h}:00:00Z,{v}"),
    "start and end": ("site,End,Start,v", "{s},2024-03-14 0{later}:00,2024-03-14 0{h}:00,{v}"),
    "a date of change": ("site,Date Updated,Taken,v", "{s},2025-01-0{v} 10:30,2024-03-14 0{h}:00,{v}"),
    "a datum": ("site,Datum,When,v", "{s},WGS84,2024-03-14 0{h}:00,{v}"),
    "a clock apart": ("Tag,site,Uhr,v", "14.03.2024,{s},0{h}:00,{v}"),
    "a period": ("site,day,hours,v", "{s},2024-03-14,0{h}:00 - 0{later}:00,{v}"),
    "a period with no blanks": ("site,date,time,v", "{s},2024-03-14,0{h}:00-0{later}:00,{v}"),
    "date and hour": ("# STN,YYYYMMDD,   HH,    v\n#", "  {s},20240314,   {h},  {v}"),
    "date and digits": ("site,date,time,v", "{s},2024-03-14,0{h}00,{v}"),
    "two dates with digits": (
        "site,LST_DATE,LST_TIME,UTC_DATE,UTC_TIME,v",
        "{s},20240314,0{later}00,20240314,0{h}00,{v}",
    ),
    "quoted": ("site;Datum;Uhrzeit;v", "{s};'14.03.2024';'0{h}:00';{v}"),
    "Chinese": ("站点,时间,浓度", "{s},2024年3月14日 0{h}:00,{v}"),
    "ten digits": ("site;MESS_DATUM;v;eor", "{s};202403140{h};{v};eor"),
    "twelve digits": ("site,TIMESTAMP_START,TIMESTAMP_END,v", "{s},202403140{h}00,202403140{later}00,{v}"),
    "parts": ("site YY MM DD hh mm v", "{s} 24 03 14 0{h} 00 {v}"),
    "parts in Spanish": ("site,AÑO,MES,DIA,HORA,v", "{s},2024,3,14,{h},{v}"),
    "a day of the year": ("site,Year,Julian Day,HHMM,v", "{s},2024,74,{h}00,{v}"),
    "an ordinal date": ("site,date,hour,v", "{s},2024074,{h},{v}"),
    "GMT+1": ("site,date,v", "{s},2024-03-14 0{later}:00 GMT+1,{v}"),
    "UTC+01:00": ("site,date,v", "{s},14/03/2024 0{later}:00:00 UTC+01:00,{v}"),
    "an offset after a blank": ("site,date,v", "{s},2024-03-14 0{later}:00:00 +01:00,{v}"),
    "an offset on the clock": ("site,date,time,v", "{s},2024-03-14,0{later}:00:00+01:00,{v}"),
    "an abbreviation": ("site,date,v", "{s},2024-03-14 0{later}:00 CET,{v}"),
    "an offset in the heading": ('site,"Date Time, GMT+01:00",v', "{s},03/14/24 0{later}:00:00 AM,{v}"),
    "a column of zones": ("site,datetime,tz_cd,v", "{s},2024-03-14 0{later}:00,CET,{v}"),
    "a named zone": ("site,local,timezone,v", "{s},2024-03-14 0{later}:00,Europe/Paris,{v}"),
    "a zone under any heading": ("site,local,c3,v", "{s},2024-03-14 0{later}:00,CET,{v}"),
    "an offset in seconds": ("site,local_time,utc_offset_seconds,v", "{s},2024-03-14 0{later}:00,3600,{v}"),
    "a heading in lower case": ("site,time_utc+1,v", "{s},2024-03-14 0{later}:00,{v}"),
    "an abbreviation in the heading": ("site,datetime_cet,v", "{s},2024-03-14 0{later}:00,{v}"),
    "a named zone in the heading": ("site,Time (Europe/Paris),v", "{s},2024-03-14 0{later}:00,{v}"),
    "UTC in one word": ("site,datelocal,dategmt,v", "{s},2024-03-14 0{later}:00,2024-03-14 0{h}:00,{v}"),
    "UTC by its cells": ("site,date,c3,v", "{s},2024-03-14 0{later}:00,2024-03-14T0{h}:00Z,{v}"),
    "a period after the date": ("site,date,v", "{s},2024-03-14 0{h}:00-0{later}:00,{v}"),
    "a zone's name after its offset": ("site,c2,v", "{s},2024-03-14T0{later}:00+01:00[Europe/Paris],{v}"),
    "ten digits as a float": ("site,c2,v", "{s},202403140{h}.0,{v}"),
    "ten digits and minutes": ("site,MESS_DATUM,v", "{s},202403140{h}:00,{v}"),
    "an underscore": ("site,c2,v", "{s},20240314_0{h}00,{v}"),
    "an ordinal date and a clock": ("site,c2,v", "{s},2024-074T0{h}:00:00,{v}"),
    "an ordinal date and its hour": ("site,date,v", "{s},20240740{h},{v}"),
    "a clock with a point": ("site;Datum;v", "{s};14.03.2024 0{h}.00;{v}"),
    "digits in UTC": ("site,Data,Hora UTC,v", "{s},2024/03/14,0{h}00 UTC,{v}"),
    "a spreadsheet's day zero": ("site,date,time,v", "{s},2024-03-14,1899-12-30 0{h}:00:00,{v}"),
    "hours before noon": ("site,date,time,v", "{s},2024-03-14,{h} AM,{v}"),
    "a month's name": ("site,Year,Month,Day,Hour,v", "{s},2024,March,14,{h},{v}"),
    "Zulu beside an offset": ("site,Zulu time,utc_offset,v", "{s},2024-03-14 0{h}:00,-5,{v}"),
    "hours in Z beside an offset": ("site,time,utc_offset,v", "{s},2024-03-14T0{h}Z,-5,{v}"),
    "digits in UTC beside an offset": ("site,date,time,utc_offset,v", "{s},2024-03-14,0{h}00 UTC,-5,{v}"),
    "a column of UTC beside an offset": ("site,time,utc_offset,tz,v", "{s},2024-03-14 0{h}:00,-5,UTC,{v}"),
    "only an hour in UTC": ("site,date,utc_hour,utc_offset,v", "{s},2024-03-14,{h},-5,{v}"),
    "two hours": ("site,year,month,day,hour,Hour (UTC),v", "{s},2024,3,14,{later},{h},{v}"),
    "two hours and two dates": ("site,date,date_utc,hour,hour_utc,v", "{s},2024-03-14,2024-03-14,{later},{h},{v}"),
    "two clocks": ("site,date,time,time_utc,v", "{s},2024-03-14,0{later}:00,0{h}:00,{v}"),
    "a local time and an hour in UTC": ("site,date,hour_utc,v", "{s},2024-03-14 0{later}:00,{h},{v}"),
    "UTC beside a zone": ("site,local,utc,tz,v", "{s},2024-03-14 0{later}:00,2024-03-14 0{h}:00,CET,{v}"),
}


@pytest.mark.parametrize("form", HOURLY)
def test_the_time_is_found(read, form):
    snapshots = read(long(*HOURLY[form]))
    holds(snapshots, VALUES)
    assert snapshots.times.tolist() == [MIDNIGHT + 3600, MIDNIGHT + 7200]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("date", "2024-03-13 23:00", "2024-03-13 24:00"),
        ("date", "13/03/2024 23:00:00", "13/03/2024 24:00:00"),
        ("date", "2024031323", "2024031324"),
        ("date", "2024-03-13T18:00-05:00", "2024-03-13T19:00 UTC-5"),
        ("dt", MIDNIGHT - 3600, MIDNIGHT),
        ("ts", f"{MIDNIGHT - 3600}000", f"{MIDNIGHT}000"),
        ("timestamp", f"{MIDNIGHT - 3600}000", f"{MIDNIGHT}000"),
    ],
)
def test_midnight(read, heading, first, second):
    assert read(f"{heading},A,B\n{first},1,2\n{second},3,4\n").times.tolist() == [MIDNIGHT - 3600, MIDNIGHT]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("date,time", "2024-03-14,5400", "2024-03-14,9000"),
        ("date,time", "2024-03-14,0.0625", "2024-03-14,0.10416667"),
        ("date,time", "2024-03-14,01.30", "2024-03-14,02.30"),
        ("date,time", "2024-03-14,1.50", "2024-03-14,2.50"),
        ("date,minute", "2024-03-14,90", "2024-03-14,150"),
        ("date,minute", "2024-03-14 01:00,30", "2024-03-14 02:00,30"),
        ("year,doy", "2024,74.0625", "2024,74.1041667"),
    ],
)
def test_a_time_of_day_as_a_number(read, header, first, second):
    times = read(f"{header},A,B\n{first},1,2\n{second},3,4\n").times
    assert times.tolist() == [MIDNIGHT + 5400, MIDNIGHT + 9000]


@pytest.mark.parametrize("cell", ["2024M01", "01/2024", "2024-Q1", "2024-W01"])
def test_a_long_period_goes_by_its_first_day(read, cell):
    assert read(f"c1,A,B\n{cell},1,2\n").times.tolist() == [MIDNIGHT - 73 * 86_400]


def test_offsets_are_not_taken_for_the_ends_of_periods(read):
    text = "site,date,v\nA,2024-03-14 07:00-05:00,1\nB,2024-03-14 06:00-06:00,2\n"
    assert read(text).times.tolist() == [MIDNIGHT + 12 * 3600]


def test_a_doubt_about_the_clock_is_named(read):
    with pytest.warns(sp.SensorPlaceWarning, match="'IST' under 'tz'"):
        read(long("site,time,tz,v", "{s},2024-03-14 0{h}:00,IST,{v}"))
    with pytest.warns(sp.SensorPlaceWarning, match="several time zones"):
        read(long("site,time,v", "{s},2024-03-14 0{h}:00,{v}"), "site,x,y,tz\nA,0,0,EST\nB,1,1,CST\n")
    text = long("site,date,v", "{s},2403140{h},{v}")
    with pytest.warns(sp.SensorPlaceWarning, match="plain numbers"):
        read(text)
    assert read(text, date_format="%y%m%d%H").times[0] == MIDNIGHT + 3600
    text = long("site,date,v", "{s},2024-03-14_0{h}:00,{v}")
    assert read(text, date_format="%Y-%m-%d_%H:%M").times[0] == MIDNIGHT + 3600


def test_the_time_of_a_peak_is_not_the_time_of_the_reading(read):
    snapshots = read(long("site,date,v,Time of max", "{s},2024-03-1{h},{v},0{v}:15"))
    holds(snapshots, VALUES)


def test_a_residence_time_is_a_field(read):
    assert read("x,y,residence time\n0,0,5\n1,0,7\n", sites=None).name == "residence time"
    assert read(long("x,y,flow-time,v", "{n},0,0.{h},{v}"), sites=None).times.tolist() == [0.1, 0.2]


def test_hours_are_known_by_their_cycle(read):
    rows = [(site, hour, hour) for hour in range(24) for site in "AB"]
    snapshots = read(long("Станция;Дата;Час;Озон", "{s};14.03.2024;{h};{v}.5", rows))
    assert snapshots.times.tolist() == [MIDNIGHT + 3600 * hour for hour in range(24)]


def test_an_id_that_numbers_the_records_names_no_station(read):
    snapshots = read(long("@id,point,x,y,date,v", "r{v},{s},{n},0,2024-03-1{h},{v}"), sites=None)
    assert snapshots.sites.names == ("A", "B")


def test_a_column_for_each_hour(read):
    hours = range(1, 25)
    lines = ["site,date," + ",".join(f"H{hour:02}" for hour in hours)]
    lines += [
        f"{site},2024-03-14," + ",".join(str(base + hour) for hour in hours) for site, base in (("A", 0), ("B", 50))
    ]
    snapshots = read("\n".join(lines))
    holds(snapshots, np.add.outer(hours, [0, 50]))
    assert snapshots.times[-1] == MIDNIGHT + 86_400


def test_each_hour_has_its_own_flag(read):
    header = "site,date," + ",".join(f"H{hour:02},V{hour:02}" for hour in range(1, 25))
    text = f"{header}\nA,2024-03-14," + ",".join(f"{hour},{'N' if hour == 6 else 'V'}" for hour in range(1, 25))
    with pytest.warns(sp.SensorPlaceWarning, match="'V01=N'"):
        read(text)
    assert read(text, missing="V01=N").values[:, 0].isnan().nonzero().tolist() == [[5]]


def test_a_column_for_each_month(read):
    months = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    snapshots = read(f"site,year,{months},Annual\nA,2024,1,2,3,4,5,6,7,8,9,10,11,12,78\n")
    assert snapshots.values[:, 0].tolist() == list(range(1, 13))
    assert snapshots.times[2] == MIDNIGHT - 13 * 86_400


DAYS = "".join(f"2024-03-{day},1,2\n" for day in range(14, 24))


@pytest.mark.parametrize(
    ("above", "remark"),
    [
        ("id,latitude,longitude,height\n7,51,4,12\n\ntime,A,B\n", "another table"),
        ("Nr,1,2\nKod,A,B\nWskaznik,NO2,NO2\nCzas,1g,1g\nJednostka,ppb,ppb\nMetoda,q,r\n", "'Wskaznik'"),
        ("Site,A,B\nInlet,2.5,4\nSince,1990,2004\n", "'Inlet', 'Since'"),
    ],
)
def test_what_stands_between_the_top_and_the_readings(read, above, remark):
    with pytest.warns(sp.SensorPlaceWarning, match=remark):
        snapshots = read(above + DAYS)
    holds(snapshots, [[1, 2]] * 10)
    assert snapshots.times[0] == MIDNIGHT


@pytest.mark.parametrize("row", ["2024-03-14 00:00:00 1 2", '"1" 2024-03-14 1 2'])
def test_a_header_between_blanks_may_be_one_short(read, row):
    snapshots = read(f"date A B\n{row}\n", name="table.dat")
    holds(snapshots, [[1, 2]])
    assert snapshots.times[0] == MIDNIGHT


def test_a_region_is_no_time_zone(read):
    assert read(long("site,region,date,v", "{s},EST,2024-03-14 0{h}:00,{v}")).times[0] == MIDNIGHT + 3600


def test_readings_with_no_header(read):
    with pytest.warns(sp.SensorPlaceWarning, match="no header"):
        holds(read(long("", "{s},2024031{h},TMAX,{v}")), VALUES)


def test_a_number_and_a_code_in_one_cell(read):
    with pytest.warns(sp.SensorPlaceWarning, match="a number and a code"):
        read(long("site,date,elevation,TMP", '{s},2024-03-1{h},3.5,"+00{v}0,5"'), field="TMP")


@pytest.mark.parametrize("name", ["net_{}_hourly_1-2.csv", "{}h2024.csv"])
def test_a_station_anywhere_in_its_files_name(saved, name):
    files = [saved(f"date,v\n2024-03-14,{site % 10}\n", name.format(site)) for site in (41002, 41001)]
    sites = saved("site,x,y\n41001,0,0\n41002,1,1\n1,2,2\n", "sites.csv")
    holds(sp.read(files, sites=sites), [[1, 2, NAN]])


def test_sites_with_no_names_say_that_they_take_the_columns_in_order(read):
    assert "in order" in read("date,B,A\n2024-03-14,1,2\n", "x,y\n0,0\n1,1\n").notes[0]
    with pytest.warns(sp.SensorPlaceWarning, match="in order"):
        read("date,1,0\n2024-03-14,1,2\n", "x,y\n0,0\n1,1\n")


@pytest.mark.parametrize(
    ("header", "row", "sites"),
    [
        ("when,logger,v", "2024-03-1{h},70{n},{v}", "name,logger,x,y\nElm,701,0,0\nFir,702,1,1\n"),
        ("when,STN,v", "2024-03-1{h},{n},{v}", "height,Station Number,x,y\n2,1,0,0\n1,2,1,1\n"),
        ("when,kind,at,v", "2024-03-1{h},A,m{s},{v}", "name,net,EoI,x,y\nElm,v,mA,0,0\nFir,v,mB,1,1\n"),
        ("when,Punkt,v", "2024-03-1{h},{s},{v}", "Punkt,geoBreite,geoLaenge\nA,51,4\nB,51.1,4.2\n"),
        ("when,site,v", "2024-03-1{h},{s},{v}", "site,Xloc,Yloc\nA,0,0\nB,1,1\n"),
        ("when,site,v", "2024-03-1{h},{s},{v}", "site,UTM_X,Y_COORD_UTM\nA,0,0\nB,1,1\n"),
    ],
)
def test_the_stations_are_matched_by_their_cells(read, header, row, sites):
    holds(read(long(header, row), sites), VALUES)


def test_a_station_code_in_three_parts(read):
    header = "State Code,County Code,Site Num,Latitude,Longitude,Date Local,Arithmetic Mean"
    snapshots = read(long(header, "06,00{n},0001,45.{n},-122,2024-03-1{h},{v}"), sites=None)
    assert snapshots.sites.names == ("06-001-0001", "06-002-0001")


def test_angles_and_points(saved):
    angles = sp.read_sites(saved("name,Latitude,Longitude\nA,51°30'36\"N,0°07.5'W\nB,50.9 N,1.2 E\n"))
    assert angles.data["latitude"].tolist() == pytest.approx([51.51, 50.9])
    assert angles.data["longitude"].tolist() == pytest.approx([-0.125, 1.2])
    assert sp.read_sites(saved("name,LAT,LON\nA,+56:30:00,-014:45:00\n")).data["longitude"].tolist() == [-14.75]
    with pytest.warns(sp.SensorPlaceWarning, match="negated"):
        assert sp.read_sites(saved("name,Lat (N),Lon (°W)\nA,40,70\n")).data["longitude"].tolist() == [-70]
    assert sp.read_sites(saved("name,geom\nA,POINT (500 20)\nB,POINT (600 30)\n")).points[1].tolist() == [600, 30]


@pytest.mark.parametrize(
    "text",
    [
        "GMT,A: NO2 (ug/m3),A: O3 (ppb),B: NO2 (ug/m3)\n2024-03-14,1,9,2\n2024-03-15,3,9,4\n",
        "date,no2_A,no2_B,o3_B\n2024-03-14,1,2,9\n2024-03-15,3,4,9\n",
        "Hourly data\nSite Name,,A,,B,\nDate,Time,NO2,Status,NO2,Status\n"
        "2024-03-14,01:00:00,1,V ugm-3,2,V ugm-3\n2024-03-14,24:00:00,3,V ugm-3,4,V ugm-3\n",
        "date,pollutant,A,B\n2024-03-13,O3,9,9\n2024-03-14,NO2,1,2\n2024-03-15,NO2,3,4\n",
        "site,param,2024-03-14,2024-03-15\nA,NO2,1,3\nA,O3,9,9\nB,NO2,2,4\n",
    ],
)
def test_headings_that_name_a_station_and_a_field(read, text):
    holds(read(text, field="no2"), VALUES)


def test_each_station_of_an_rdb_file_has_its_own_header(read):
    block = "# gauge\nagency_cd\tsite_no\tdatetime\t{0}_00060\t{0}_00060_cd\n5s\t15s\t20d\t14n\t10s\n"
    rows = "USGS\t{0}\t2024-03-14\t{1}\tA\nUSGS\t{0}\t2024-03-15\t{2}\tP\n"
    text = block.format(11) + rows.format("0101", 1, 3) + block.format(12) + rows.format("0102", 2, 4)
    sites = "site_no\tdec_lat_va\tdec_long_va\n15s\t16s\t16s\n0101\t40.5\t-75.5\n0102\t40.7\t-75.1\n"
    holds(read(text, sites, name="flow.rdb"), VALUES)


@pytest.mark.filterwarnings("ignore:.*taken for units")
def test_a_file_from_each_logger(saved, tmp_path):
    for site, first, second in ("A", 1, 3), ("B", 2, 4):
        rows = f'"2024-03-14 01:00:00",0,{first},12\n"2024-03-14 02:00:00",1,{second},12\n'
        head = '"TOA5","mast","CR1000","1","os","program"\n"TIMESTAMP","RECORD","AirT","Batt"\n'
        saved(head + '"TS","RN","Deg C","Volts"\n"","","Avg","Smp"\n' + rows, f"{site}_hourly.dat")
    snapshots = sp.read(tmp_path, sites=saved(SITES, "sites.csv"), field="AirT")
    holds(snapshots, VALUES)
    assert snapshots.sites.source.units == {"AirT": "Deg C"}


def test_a_file_for_each_pollutant(saved, tmp_path):
    for code in 7, 8:
        saved(long("Samplingpoint,Pollutant,Start,Value", f"{{s}},{code},2024-03-1{{h}},{code}{{v}}"), f"{code}.csv")
    sites = saved(SITES, "sites.csv")
    holds(sp.read(tmp_path, sites=sites, field=["8", "7"]), [[81, 71, 82, 72], [83, 73, 84, 74]])
    assert [field.name for field in sp.describe(tmp_path, sites=sites).fields] == ["7", "8"]


def two_kinds(heading, first, second):
    rows = long("", f"{{s}},2024-03-1{{h}},{second},1{{v}}")
    return long(f"site,date,{heading},value", f"{{s}},2024-03-1{{h}},{first},{{v}}") + rows


def test_a_collapse_names_the_column_that_was_missed(read):
    text = two_kinds("POC", 1, 2)
    with pytest.raises(sp.SensorPlaceError, match="differ in 'POC'"):
        read(text)
    with pytest.raises(sp.SensorPlaceError, match="differ in 'POC'"):
        read(text, resample="1d")
    holds(read(text, columns={"field": "POC"}, field="2"), np.add(VALUES, 10))
    holds(read(text, columns={"replicate": "POC"}), np.add(VALUES, 5))
    holds(read(text, missing="POC=2"), VALUES)


def test_a_collapse_between_files(saved):
    sites = saved(SITES, "sites.csv")
    first = saved(long("site,date,POC,v", "{s},2024-03-1{h},1,{v}"), "first.csv")
    second = saved(long("site,date,POC,v", "{s},2024-03-1{h},2,1{v}", ROWS[::2]), "second.csv")
    with pytest.raises(sp.SensorPlaceError, match="differ in 'POC'"):
        sp.read([first, second], sites=sites, field="v")
    holds(sp.read([first, second], sites=sites, field="v", columns={"replicate": "POC"}), [[6, 2], [8, 4]])


def test_fields_under_any_heading(read, saved):
    text = two_kinds("sort", "TMAX", "TMIN")
    holds(read(text, field="TMAX"), VALUES)
    described = sp.describe(saved(text), sites=saved(SITES, "sites.csv"))
    assert [field.name for field in described.fields] == ["TMAX", "TMIN"]
    assert described.columns["field"] == ("sort",)


def test_a_wide_table_collapses_too(read):
    text = "date,shift,A,B\n" + "".join(
        f"2024-03-1{day},{shift},{day},{len(shift)}\n" for day in (4, 5) for shift in ("day", "night")
    )
    with pytest.raises(sp.SensorPlaceError, match="differ in 'shift'"):
        read(text)


def test_a_collapse_that_no_column_explains(read):
    text = long("site,date,v", "{s},2024-03-14,{v}")
    with pytest.raises(sp.SensorPlaceError, match="no column tells them apart"):
        read(text)
    holds(read(text, resample="day"), [[2, 3]])


def test_the_user_has_the_last_word(read, saved, capsys):
    text = long("c1,c2,c3,c4,date,value", "{s},2024,7{h},{v},1999-01-01,0")
    sites = "c1,p,q\nA,4,51\nB,4.2,51.1\n"
    roles = {"time": ["c2", "c3"], "value": "c4", "lon": "p", "lat": "q"}
    snapshots = read(text, sites, columns=roles)
    holds(snapshots, VALUES)
    assert snapshots.times[0] == MIDNIGHT - 3 * 86_400
    flags = [f"--column={pair}" for pair in ("time=c2", "time=c3", "value=c4", "longitude=p", "latitude=q")]
    assert not main(["info", str(saved(text)), "--sites", str(saved(sites, "sites.csv")), *flags])
    assert "c2, c3" in capsys.readouterr().out
    with pytest.raises(sp.SensorPlaceError, match="no column 'c9'"):
        read(text, sites, columns={"time": "c9"})
    with pytest.raises(sp.SensorPlaceError, match="not the role"):
        read(text, sites, columns={"colour": "c1"})


KIN = [-999.25, -998, -888.8, -9.99e33, -9.96921e36, -1e10, 1e37, 2147483647, 6553.5]


def record(values):
    return "time,A,B\n" + "".join(f"{i},{value},{10 + i}\n" for i, value in enumerate(values))


@pytest.mark.parametrize("mark", [-999, -999.9, -9999, -7999, 9999, 999.9, -99, -32768, 1e20, *KIN])
def test_a_mark_for_no_data(read, mark):
    with pytest.warns(sp.SensorPlaceWarning, match="no data"):
        holds(read(record([mark, 12])), [[NAN, 10], [12, 11]])
    holds(read(record([mark, 12]), missing=()), [[mark, 10], [12, 11]])


@pytest.mark.parametrize("values", [[999, 1013, 1002], [99, 20, 31], [-99, -80, -120], [-9, 3, 5], [1000, 20, 31]])
def test_a_reading_that_only_looks_like_a_mark(read, values):
    assert read(record(values)).values[:, 0].tolist() == values


def test_a_mark_among_others_like_it_is_kept_and_named(read):
    with pytest.warns(sp.SensorPlaceWarning, match="read as a value"):
        assert read(record([9999, 8000, 7000])).values[0, 0] == 9999


def test_an_unusual_value_that_repeats_far_from_the_others_is_kept_and_named(read):
    with pytest.warns(sp.SensorPlaceWarning, match="-200 is read as a value"):
        assert read(record([-200] * 3 + [5] * 10)).values[0, 0] == -200


def test_a_station_that_has_only_marks(read):
    with pytest.warns(sp.SensorPlaceWarning, match="no data"):
        assert read(record([-999, -999])).values[:, 0].isnan().all()


def test_ones_own_marks(read):
    holds(read(record([-1, "E42", 3]), missing=[-1, "e42"]), [[NAN, 10], [NAN, 11], [3, 12]])
    with pytest.warns(sp.SensorPlaceWarning, match="-999 is far"):
        holds(read(record([-1, -999]), missing=-1), [[NAN, 10], [-999, 11]])


@pytest.mark.parametrize(
    ("cell", "value", "rule"),
    [
        *((word, NAN, "gap") for word in ("No data", "Calib", "<Samp", "ND")),
        *((limit, 0.25, "half") for limit in ("<0.5", "ND<0.5", "<0.5 U", "<LOD (0.5)")),
        ("T", 0, "as 0"),
        ("<MDL", 0, "as 0"),
        (">80", 80, "range"),
    ],
)
def test_a_cell_that_is_no_number(read, cell, value, rule):
    with pytest.warns(sp.SensorPlaceWarning, match=rule):
        holds(read(record([cell, 3])), [[value, 10], [3, 11]])


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Validity", 3, -1),
        ("is_valid", "true", "false"),
        ("QC", "ok", "Rejected"),
        ("c4", "valid", "invalid"),
        ("is_missing", "no", "yes"),
        ("Comment", "checked", "Invalid data"),
        ("Status", "Calibrated", "maintenance"),
        ("no2_F", "V", "I"),
        ("exclude", "n", "y"),
    ],
)
def test_a_flag_is_obeyed(read, heading, good, bad):
    text = long(f"site,date,no2,{heading}", f"{{s}},2024-03-1{{h}},{{v}},{good}").replace(f"1,{good}", f"1,{bad}")
    with pytest.warns(sp.SensorPlaceWarning, match=heading):
        holds(read(text), [[NAN, 2], [3, 4]])
    holds(read(text, field="no2", columns={"flag": None}), VALUES)


@pytest.mark.parametrize(("heading", "code"), [("status", "Not validated"), ("Validated", "No"), ("qc", "Calibrated")])
def test_a_provisional_reading_stands(read, heading, code):
    holds(read(long(f"site,date,no2,{heading}", f"{{s}},2024-03-1{{h}},{{v}},{code}")), VALUES)


def test_a_flag_is_for_the_field_whose_heading_starts_alike(read):
    holds(read(long("site,date,no2_ppb,o3_ppb,o3_flag", "{s},2024-03-1{h},{v},9,bad"), field="no2_ppb"), VALUES)


def test_a_flag_for_the_row_is_not_claimed_by_another_column(read):
    text = long("site,date,value,data_capture,data_flag", "{s},2024-03-1{h},{v},90,ok").replace("ok", "bad", 1)
    with pytest.warns(sp.SensorPlaceWarning, match="invalid"):
        holds(read(text), [[NAN, 2], [3, 4]])


def test_a_flag_and_a_unit_in_one_cell(read):
    text = long("site,date,no2,Status", "{s},2024-03-1{h},{v},V ugm-3").replace("1,V", "1,I").replace("2,V", "2,P")
    with pytest.warns(sp.SensorPlaceWarning, match="invalid"):
        snapshots = read(text)
    holds(snapshots, [[NAN, 2], [3, 4]])
    assert snapshots.sites.source.units == {"no2": "ugm-3"}


@pytest.mark.parametrize("header", ["no2,o3,no2_flag,o3_flag", "no2,flag,o3,flag"])
def test_a_flag_is_its_own_fields(read, header):
    row = "{v},{v},ok,bad" if "_" in header else "{v},ok,{v},bad"
    text = long(f"site,date,{header}", "{s},2024-03-1{h}," + row).replace("bad", "ok", 3)
    with pytest.warns(sp.SensorPlaceWarning, match="invalid"):
        holds(read(text, field=["no2", "o3"]), [[1, 1, 2, 2], [3, 3, 4, NAN]])


def test_flags_of_unknown_meaning(read):
    text = long("site,date,no2,qc", "{s},2024-03-1{h},{v},{v}")
    with pytest.warns(sp.SensorPlaceWarning, match="meaning is not known"):
        holds(read(text), VALUES)
    holds(read(text, missing="qc=4"), [[1, 2], [3, NAN]])


def test_units(read, saved, tmp_path):
    text = long("site,date,no2,c4", "{s},2024-03-1{h},{v},µg/m³").replace("1,µg/m³", "1,ug.m-3")
    assert read(text).sites.source.units == {"no2": "ug.m-3"}
    with pytest.raises(sp.SensorPlaceError, match=r"several units.*ppb"):
        read(text.replace("ug.m-3", "ppb"))
    with pytest.raises(sp.SensorPlaceError, match="several units"):
        read("date,A (ppb),B (ppm)\n2024-03-14,1,2\n")
    files = [saved(f"date,T ({unit})\n2024-03-14,1\n", f"{site}.csv") for site, unit in (("A", "°C"), ("B", "°F"))]
    with pytest.raises(sp.SensorPlaceError, match="several units"):
        sp.read(files, sites=tmp_path / "sites.csv", field="T")


@pytest.mark.filterwarnings("ignore:.*taken for units")
@pytest.mark.parametrize(
    ("one", "other"), [("mm", "in"), ("Bq/m3", "pCi/L"), ("mg/l (as N)", "mg/l (as NO3)"), ("MW/m2", "mW/m2")]
)
def test_two_units_are_told_apart(read, one, other):
    for text in (
        f"date,A,B\n,{one},{other}\n2024-03-14,1,2\n",
        f"site,date,v,c4\nA,2024-03-14,1,{one}\nB,2024-03-14,2,{other}\n",
    ):
        with pytest.raises(sp.SensorPlaceError, match="several units"):
            read(text)


def test_a_zone_in_the_row_of_units(read):
    snapshots = read("time,A,B\n#,hPa,mbar\n2024-03-14 01:00,1,2\n")
    assert snapshots.sites.source.units == {"table": "hPa"}
    with pytest.warns(sp.SensorPlaceWarning, match="taken for units"):
        assert read("time,A,B\nUTC+1,ppb,ppb\n2024-03-14 01:00,1,2\n").times.tolist() == [MIDNIGHT]


def test_clocks_that_differ(read):
    lines = [
        f"{site},{MIDNIGHT + 3600 * hour + lag},{hour}" for site, lag in (("A", 3), ("B", -2)) for hour in range(6)
    ]
    text = "\n".join(["site,timestamp,v", *lines])
    with pytest.warns(sp.SensorPlaceWarning, match="same times.*1h"):
        assert len(read(text)) == 12
    hourly = read(text, resample="1h")
    holds(hourly, np.arange(6.0).repeat(2).reshape(6, 2))
    assert hourly.times[0] == MIDNIGHT


@pytest.mark.parametrize(
    ("period", "pandas_period"),
    [("90min", "90min"), ("PT2H", "2h"), ("1h30min", "90min"), ("1d", "1D"), ("week", "W-MON"), ("month", "MS")],
)
def test_means_over_periods_are_those_of_pandas(saved, period, pandas_period):
    values = np.random.default_rng(0).normal(size=(2000, 2))
    values[::7, 0] = NAN
    frame = pd.DataFrame(values, pd.date_range("2024-01-30", periods=2000, freq="30min"), ["A", "B"])
    truth = frame.resample(pandas_period, label="left", closed="left").mean()
    snapshots = sp.read(saved(frame.to_csv()), sites=saved(SITES, "sites.csv"), resample=period)
    assert snapshots.values.numpy() == pytest.approx(truth.to_numpy())
    assert snapshots.times.tolist() == [time.timestamp() for time in truth.index]


def test_gaps_and_late_starts_are_no_misalignment(read):
    values = np.random.default_rng(0).choice(["", "1"], 200)
    values[:50] = ""
    assert not read(record(values), missing=()).notes
    assert not read("time,A,B\n0,1,2\n1,3,\n100,5,6\n").notes


def test_the_middle_of_a_long_file_reads_as_its_ends(read):
    lines = [f"{site},{step},{step}.5" for step in range(600) for site in "AB"]
    lines[700:700] = ["", "# a remark", "site,time,v", "# a,b,c", ",,"]
    lines[800] = lines[800].rpartition(",")[0]
    lines[900] = " " + lines[900].replace(",", " , ")
    truth = np.arange(600).repeat(2) + 0.5
    truth[795] = NAN
    holds(read("\n".join(["site,time,v", *lines, ""])), truth.reshape(-1, 2))
    lines[1000] += "x"
    with pytest.raises(sp.SensorPlaceError, match="line 1002"):
        read("\n".join(["site,time,v", *lines, ""]))


@pytest.mark.parametrize("offset", ["-5", "-05:00"])
def test_an_offset_beside_times_that_may_be_in_utc_is_named(read, offset):
    text = long("site,time,utc_offset,v", f"{{s}},2024-03-14 0{{h}}:00,{offset},{{v}}")
    with pytest.warns(sp.SensorPlaceWarning, match="taken as local.*zone="):
        assert read(text).times[0] == MIDNIGHT + 6 * 3600
    assert read(text, columns={"zone": "utc_offset"}).times[0] == MIDNIGHT + 6 * 3600
    assert read(text, field="v", columns={"zone": None}).times[0] == MIDNIGHT + 3600


@pytest.mark.parametrize("dated_by", ["local", "utc"])
@pytest.mark.parametrize("offsets", [(-5, -10), (1, 13)])
def test_an_hour_in_utc_is_right_across_midnight(read, offsets, dated_by):
    instants = pd.date_range("2024-03-14", periods=48, freq="h")
    lines = ["site,date,hour_utc,hour,v"]
    for site, offset in zip("AB", offsets, strict=True):
        for step, utc in enumerate(instants):
            local = utc + pd.Timedelta(hours=offset)
            date = local if dated_by == "local" else utc
            lines.append(f"{site},{date.date()},{utc.hour},{local.hour},{step}")
    snapshots = read("\n".join(lines))
    assert snapshots.times.tolist() == [instant.timestamp() for instant in instants]
    holds(snapshots, np.arange(48).repeat(2).reshape(48, 2))


def test_the_hour_that_the_user_names_is_kept(read):
    text = long("site,date,hour,hour_utc,v", "{s},2024-03-14,{later},{h},{v}")
    assert read(text, columns={"hour": "hour"}).times[0] == MIDNIGHT + 7200


def test_degrees_under_x_and_y_are_named(read, saved):
    text = long("site,date,v", "{s},2024-03-1{h},{v}")
    sites = "X,Y,site\n-77.03,38.89,A\n-76.61,39.29,B\n"
    assert "longitude=X and latitude=Y" in read(text, sites).notes[0]
    assert "could be degrees" in read("X,Y,v\n-77.03,38.89,1\n-76.61,39.29,2\n", None).notes[0]
    with pytest.warns(sp.SensorPlaceWarning, match="could be degrees"):
        sp.read_sites(saved(sites))
    assert not read(text, sites, columns={"x": "X"}).notes
    assert read(text, sites, columns={"longitude": "X", "latitude": "Y"}).sites.source.crs


@pytest.mark.parametrize(
    "sites",
    [
        "x,y,site\n0.5,1.5,A\n30.5,20.5,B\n",
        "x,y,site\n20,30,A\n21,31,B\n",
        "x (m),y (m),site\n20.5,30.5,A\n21.5,31.5,B\n",
        "X,Y,site\n520.5,130.5,A\n521.5,131.5,B\n",
    ],
)
def test_lengths_under_x_and_y_pass(read, sites):
    assert not read(long("site,date,v", "{s},2024-03-1{h},{v}"), sites).notes


def test_a_flag_under_a_heading_that_does_not_say_so(read):
    text = long("site,date,no2,Null Code", "{s},2024-03-1{h},{v},").replace(",3,", ",3,AN")
    with pytest.warns(sp.SensorPlaceWarning, match="'Null Code=AN'"):
        holds(read(text), VALUES)
    holds(read(text, missing="Null Code=AN"), [[1, 2], [NAN, 4]])
    assert not read(text, columns={"flag": None}).notes
    assert "'c4=AN'" in read(text.replace("Null Code", "c4")).notes[0]
    with pytest.warns(sp.SensorPlaceWarning, match="'c4=AN'"):
        read(text.replace("Null Code", "c4").replace(",4,", ",,AN"))


def test_codes_that_flag_no_reading_pass(read):
    text = long("site,date,no2,Null Code", "{s},2024-03-1{h},{v},")
    of_gaps = text.replace(",3,", ",,AN")
    of_a_station = text.replace(",1,", ",1,AN").replace(",3,", ",3,AN")
    of_ozone = long("site,date,no2,o3,o3 code", "{s},2024-03-1{h},{v},9,").replace(",3,9,", ",3,9,AN")
    for table in of_gaps, of_a_station, of_ozone:
        assert not read(table, field="no2").notes


def test_a_unit_as_a_number(read):
    text = long("site,date,value,Unit Code", "{s},2024-03-1{h},{v},00{n}")
    with pytest.warns(sp.SensorPlaceWarning, match="'001', '002' under 'Unit Code'"):
        read(text)
    holds(read(text, missing="Unit Code=002"), [[1, NAN], [3, NAN]])
    assert not read(text, columns={"unit": None}).notes
    assert not read(text.replace("Unit Code", "Units sold")).notes
    two_fields = "site,date,parameter,value,unit\nA,2024-03-14,o3,1,7\nB,2024-03-14,o3,2,7\nA,2024-03-14,no2,3,8\n"
    assert not read(two_fields, field="o3").notes


def test_a_lone_value_far_below_the_others_is_kept_and_named(read):
    with pytest.warns(sp.SensorPlaceWarning, match="-200 is read as a value.*missing="):
        assert read(record([-200, 1400, 2.5])).values[0, 0] == -200
    assert read(record([-200, 1400, 2.5]), missing=-200).values[0, 0].isnan()
    for values in [-200, -45, 3], [-200.4, 5, 3], [-20, 5, 3]:
        assert not read(record(values)).notes


def test_a_prefix_that_only_one_table_gives_its_stations(read):
    text = long("Samplingpoint,Start,Value", "DE/{s},2024-03-1{h},{v}")
    snapshots = read(text)
    holds(snapshots, VALUES)
    assert "'DE/A' is taken for 'A'" in snapshots.notes[0]
    holds(read(text.replace("DE/", ""), "site,x,y\nDE/A,0,0\nDE/B,1,1\n"), VALUES)
    with pytest.raises(sp.SensorPlaceError, match="both 'DE/A' and 'FR/A'"):
        read(text.replace("DE/B", "FR/A"))
    with pytest.raises(sp.SensorPlaceError, match="'FR/B', which the sites lack"):
        read(text.replace("DE/B", "FR/B"), "site,x,y\nDE/A,0,0\nDE/B,1,1\n")


def test_a_station_called_total_is_told_from_a_sum(saved):
    text = "site,x,y\nA,1,2\nB,3,4\nTotal,{}\n"
    assert sp.read_sites(saved(text.format("2,9"))).names == ("A", "B", "Total")
    for sums in "4,6", ",":
        with pytest.warns(sp.SensorPlaceWarning, match="ends with 'Total'"):
            assert sp.read_sites(saved(text.format(sums))).names == ("A", "B")
