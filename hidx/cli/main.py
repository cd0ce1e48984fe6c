"""The entry point: finds the command, and turns each failure into one line."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from hidx import __version__, plugins
from hidx.cli.commands import COMMANDS
from hidx.errors import HidxError, HidxWarning, warning_once


class Commands(click.Group):
    """The fixed commands, and one for each stage. A stage is imported only when it is named."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        for name in (cmd_name, cmd_name.replace("-", "_")):
            if name in plugins.available("stage"):
                from hidx.cli.stages import stage_command

                return stage_command(name)
        return None

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Stages (each is a command; see `hidx STAGE --help`)"):
            formatter.write_text(", ".join(plugins.available("stage")))


@click.group(
    cls=Commands, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, message="hidx %(version)s")
def cli() -> None:
    """Halo-independent analysis of dark-matter-electron scattering."""


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "" if issubclass(category, HidxWarning) else f"{category.__name__}: "
    print(f"warning: {kind}{message}", file=sys.stderr, flush=True)


def _keep_interrupt(hook: Callable[[Any], object], unraisable: Any) -> None:
    """Python drops a Ctrl-C that lands in a finaliser or a garbage collection: send it again."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    else:
        hook(unraisable)


def main(arguments: list[str] | None = None) -> None:
    """Set HIDX_DEBUG to see a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # χ² on a console that has no Greek
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # tidy up as on Ctrl-C
    hook = sys.unraisablehook
    sys.unraisablehook = partial(_keep_interrupt, hook)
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
    except (click.Abort, KeyboardInterrupt):
        message, status = "interrupted; finished files are kept", 130
    except Exception as error:
        if os.environ.get("HIDX_DEBUG"):
            raise
        message, status = str(error), 1
        if not isinstance(error, HidxError | OSError):
            message = f"{type(error).__name__}: {error} (set HIDX_DEBUG=1 for the traceback)"
    finally:
        signal.signal(signal.SIGTERM, previous)
        sys.unraisablehook = hook
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
