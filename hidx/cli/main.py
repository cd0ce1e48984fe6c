"""The entry point: finds the command, and turns each failure into one line."""

import gc
import os
import sys
import warnings
from typing import Any

import click

from hidx import __version__, plugins
from hidx.cli import stopping
from hidx.cli.commands import COMMANDS
from hidx.errors import HidxError, HidxWarning, warning_once

YOUNG_OBJECTS = 100_000  # between collections: imports, xarray and dask make so many small ones


class Commands(click.Group):
    """The fixed commands, and one for each stage. A stage is imported only when it is named."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        if cmd_name in ("to-pyhf", "to_pyhf"):
            from hidx.cli.stages import pyhf_command

            return pyhf_command()
        for name in (cmd_name, cmd_name.replace("-", "_")):
            if name in plugins.available("stage"):
                from hidx.cli.stages import stage_command

                return stage_command(name)
        return None

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Stages (each is a command; see `hidx STAGE --help`)"):
            formatter.write_text(", ".join(plugins.available("stage")))
        with formatter.section("For other programs"):
            formatter.write_dl([("to-pyhf", "Write the model as a HistFactory workspace.")])


@click.group(
    cls=Commands, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, message="hidx %(version)s")
def cli() -> None:
    """Halo-independent analysis of dark-matter-electron scattering."""


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "" if issubclass(category, HidxWarning) else f"{category.__name__}: "
    print(f"warning: {kind}{message}", file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> None:
    """Run a command: without `arguments`, that of this process. Set HIDX_DEBUG for a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # χ² on a console that has no Greek
    if arguments is not None:
        return _run(arguments)
    stopping.watch()
    gc.set_threshold(YOUNG_OBJECTS)
    try:
        _run(None)
    except KeyboardInterrupt:
        stopping.leave()
    finally:
        gc.freeze()  # or the exit searches all that was imported for garbage


def _run(arguments: list[str] | None) -> None:
    try:
        with warning_once(_show_warning):
            warnings.simplefilter("always", HidxWarning)
            cli.main(arguments, "hidx", standalone_mode=False)
        return
    except click.exceptions.NoArgsIsHelpError as error:
        print(error.format_message())
        return
    except click.ClickException as error:
        message, status = error.format_message(), 2
    except Exception as error:
        # A library may turn an interrupt into an error of its own, as click does.
        if isinstance(error, click.Abort) or stopping.asked.is_set():
            raise KeyboardInterrupt from None
        if os.environ.get("HIDX_DEBUG"):
            raise
        message, status = str(error), 1
        if not isinstance(error, HidxError | OSError):
            message = f"{type(error).__name__}: {error} (set HIDX_DEBUG=1 for the traceback)"
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
