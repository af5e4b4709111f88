"""Find the command that was asked for, run it, and turn a user's mistake into one line."""

import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from cellgauge import CellgaugeError, __version__
from cellgauge_service.cli import commands


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cellgauge {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A fuel gauge for every cell at a charging site. Start with `cellgauge demo`."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. It always ends with `SystemExit`."""
    arguments = sys.argv[1:] if arguments is None else arguments
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    # Importing only the chosen command keeps the service's start short.
    for name in [name for name in names if name in arguments[:1]] or names:
        app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    try:
        app(arguments, prog_name="cellgauge")
    except (CellgaugeError, OSError) as error:
        print(f"cellgauge: {error}", file=sys.stderr)
        sys.exit(2)
