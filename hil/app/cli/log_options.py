"""What the commands that read a log have in common. Light enough for `hil --help`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.app.cli.output import progress_bar
from hil.base.errors import InputError

if TYPE_CHECKING:
    from hil.records.recording import Recording

SourceArgument = Annotated[
    Path, typer.Argument(help="A run's folder, a log file or a folder of logs.")
]
FormatOption = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="Force a reader (servo-usb, servo-sta, servo-nta, labchart, pb840, edf, parquet, "
        "matlab, hdf5, biopac, asl-raw, table), or name a raw capture, such as capnostat.",
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="SIGNAL=NAME",
        help="The heading or position of time, pressure, flow, volume, co2, phase, breath, edi, "
        "pes or pmus in a table. May be repeated.",
    ),
]
UnitOption = Annotated[
    list[str] | None,
    typer.Option("--unit", metavar="SIGNAL=UNIT", help="Such as flow=L/min. May be repeated."),
]
RateOption = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Samples a second, for a table with no time column."),
]
ChannelsOption = Annotated[
    str | None,
    typer.Option(
        "--channels", metavar="N,N", help="Channel numbers of a Servo stream with no handshake."
    ),
]
InvertOption = Annotated[
    list[str] | None,
    typer.Option(
        "--invert",
        metavar="SIGNAL",
        help="Turn a signal's sign: flow, if the log has inspiration negative. May be repeated.",
    ),
]
PatientOption = Annotated[
    str | None,
    typer.Option("--patient", help="A preset or a TOML file. By default, linear as fitted."),
]
DriveOption = Annotated[
    str | None,
    typer.Option("--drive", metavar="flow|pressure", help="The signal that drives the patient."),
]


def read_source(
    source: Path,
    format_name: str | None,
    columns: list[str] | None,
    units: list[str] | None,
    rate_hz: float | None,
    channels: str | None = None,
    invert: list[str] | None = None,
) -> "Recording":
    options = reading_options(format_name, columns, units, rate_hz, channels, invert)
    with progress_bar("Reading") as progress:
        from hil.logs import read

        return read(source, progress=progress, **options)


def reading_options(
    format_name: str | None,
    columns: list[str] | None,
    units: list[str] | None,
    rate_hz: float | None,
    channels: str | None,
    invert: list[str] | None,
) -> dict[str, Any]:
    """As `hil.read` takes them."""
    numbers = (channels or "").replace(",", " ").split()
    if not all(number.isdecimal() for number in numbers):
        raise InputError(f"--channels {channels} needs numbers, such as --channels 0,1,2.")
    return {
        "format": format_name,
        "columns": pairs("--column", columns, "flow=2"),
        "units": pairs("--unit", units, "flow=L/min"),
        "rate_hz": rate_hz,
        "channels": [int(number) for number in numbers],
        "invert": invert or (),
    }


def pairs(option: str, assignments: list[str] | None, example: str) -> dict[str, str]:
    pairs = {}
    for assignment in assignments or ():
        key, _, value = (part.strip() for part in assignment.partition("="))
        if not key or not value:
            raise InputError(f"{option} {assignment} needs a form such as {option} {example}.")
        pairs[key] = value
    return pairs


def patient_changes(assignments: list[str] | None) -> dict[str, Any]:
    from hil.base.settings import parse_assignments

    changes = parse_assignments(assignments or ())
    for key in changes:
        if not key.startswith("patient."):
            raise InputError(f"--set {key}: only the patient can be changed. Write patient.KEY.")
    return {key.removeprefix("patient."): value for key, value in changes.items()}


def refuse_to_overwrite(source: Path, out: Path) -> None:
    """Stop if `out` is the log, or a file that may have been read as part of its folder."""
    if not (out.is_file() and source.exists()):
        return
    is_read = out.samefile(source)
    if source.is_dir() and source.resolve() in out.resolve().parents:
        from hil.records.run_folder import is_run_folder

        is_read = out.suffix.lower() != ".html" and not is_run_folder(source)
    if is_read:
        raise InputError(f"{out} is part of what is being read. Choose another name.")
