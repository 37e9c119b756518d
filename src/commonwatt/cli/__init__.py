"""The command line: parse, call, show. Heavy libraries load only inside the commands."""

import gc
import signal
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout

from commonwatt.cli.commands import app
from commonwatt.cli.escapes import PrintableStream, printable
from commonwatt.core.errors import AuditError, InputError, InputWarning


def main() -> None:
    """Run a command. Bad input exits with 2 and a failed audit with 1, each with one message."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a name must not crash a narrow code page
    # Being told to stop then unwinds like Ctrl-C, so that unfinished output is taken back.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # A thread that leaves a kernel would otherwise wait up to 5 ms for one that runs Python.
    sys.setswitchinterval(0.0005)
    gc.set_threshold(30_000)  # the libraries load so many objects that collecting takes a second
    with (
        redirect_stdout(PrintableStream(sys.stdout)),
        redirect_stderr(PrintableStream(sys.stderr)),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {printable(str(message))}", file=sys.stderr
        )
        try:
            app(prog_name="commonwatt")
        except (InputError, AuditError) as error:
            print(f"Error: {printable(str(error))}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
