"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

AsJson = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
ShowAll = Annotated[bool, Option("--all", help="Print every design, figure and note.")]
CommunityPath = Annotated[
    Path, Argument(metavar="COMMUNITY", help="A community.toml, or its folder.")
]
OneMechanism = Annotated[
    str, Option("-m", "--mechanism", metavar="NAME[:key=value,...]", help="The design.")
]
Dispatch = Annotated[
    str,
    Option(
        metavar="NAME[:key=value,...]",
        help="How batteries and flexible load are run: self, community, offer, forecast, "
        "individual, optimal, two-stage or agents.",
    ),
]
Seed = Annotated[int, Option(help="For mechanisms that draw random numbers.")]
Threads = Annotated[int | None, Option(help="By default one a core, and at most four.")]
First = Annotated[str | None, Option("--from", metavar="DATE", help="The period's first day.")]
Last = Annotated[
    str | None, Option("--to", metavar="DATE", help="Its last day, which is included.")
]
Month = Annotated[str | None, Option(metavar="2025-06", help="The period, as a month.")]
Quarter = Annotated[str | None, Option(metavar="2025-Q2", help="The period, as a quarter.")]
Year = Annotated[str | None, Option(metavar="2025", help="The period, as a year.")]

Timezone = Annotated[str | None, Option(metavar="ZONE", help="An IANA name, like Europe/Vienna.")]
Unit = Annotated[str | None, Option(metavar="kWh|Wh|MWh|kW|W|MW", help="Of an ordinary table.")]
Stamps = Annotated[
    str | None, Option(metavar="start|end", help="Which end of its interval a stamp is.")
]
Cumulative = Annotated[
    bool | None,
    Option("--cumulative/--no-cumulative", help="Whether values are a register's readings."),
]
Dates = Annotated[
    str | None, Option(metavar="day-first|month-first", help="How to read 01/02/2025.")
]
DecimalMark = Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Of text that is not UTF-8.")]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column", metavar="TITLE=ROLE", help="A column's role, like PV=generation; repeat it."
    ),
]
Sites = Annotated[
    str | None, Option(metavar="one|many", help="Whether columns are one site's, or members.")
]
Overlaps = Annotated[
    str | None, Option(metavar="newer-file|last-name", help="Which file wins where two differ.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Of a workbook.")]
Direction = Annotated[
    str | None, Option(metavar="import|export|generation|net", help="Of the energy.")
]
Meter = Annotated[str | None, Option(metavar="NAME", help="Whose it is.")]
StepMinutes = Annotated[int | None, Option(metavar="N", help="A step that holds throughout.")]
Ignore = Annotated[
    list[str] | None, Option(metavar="TITLE", help="A column to leave out; repeat it.")
]
