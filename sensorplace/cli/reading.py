"""The flags that say what to read. Each is the keyword of `read` that has its name."""

from argparse import ArgumentParser

from sensorplace.io.tables.options import ROLE_KEYS


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what to read").add_argument
    add("input", nargs="+", metavar="INPUT", help="a file, a pattern, a folder or an OpenFOAM case; or several")
    add("--field", action="append", metavar="NAME", help="repeat for several; it also names a wide table's field")
    add("--component", type=component, metavar="C", help="x, y, z, a number, or all (default: the magnitude)")
    add("--association", choices=["cell", "point"], help="where a field has both (default: cell)")
    add("--patch", action="append", metavar="NAME", help="take the sites from this boundary patch, such as 'wall*'")
    add("--up", metavar="AXIS", help="which way is up: x, y, z, or --up=-z (default: against the case's gravity)")
    add("--sites", metavar="TABLE", help="the stations' coordinates, for a table of readings")
    add("--time-range", nargs=2, type=time, metavar=("FIRST", "LAST"), help="times or dates to keep; '' is open")
    add("--stride", type=int, default=1, metavar="N", help="keep every Nth step")
    add("--pool", action="store_true", default=None, help="take each input or file as a run, and hold out whole runs")
    add("--last", action="store_true", help="keep only the last step of each run, as for steady cases")
    add_table(parser)


def add_table(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("tables, where the file leaves it in doubt").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--separator", metavar="CHAR", help="between columns")
    add("--decimal", metavar="CHAR", help="the decimal mark")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    add(
        "--column",
        action="append",
        dest="columns",
        metavar="ROLE=HEADING",
        help=f"set a column's role, which is one of {', '.join(ROLE_KEYS)}; ROLE= for none",
    )
    add(
        "--missing",
        action="append",
        metavar="MARK",
        help="a mark for no data, in place of -999 and its kin; none; or HEADING=CELL for the rows that have it",
    )
    add("--resample", metavar="PERIOD", help="take means over periods, such as 15min, 1h, 1d or month")
    add("--level", type=float, metavar="Z", help="of NetCDF with several heights, read the one nearest to this")


def component(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def time(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return text or None
