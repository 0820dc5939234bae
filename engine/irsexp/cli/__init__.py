"""The command line. Each command is the function `command` of the module of its name.

Those modules import only Typer and the standard library at the top, so that help and completion answer at once.
"""

import atexit
import gc
import inspect
import os
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from irsexp.cli._failures import reported_failures
from irsexp.errors import InputError

COMMANDS = (
    *("init", "check", "launch", "status", "cancel"),
    *("summary", "compare", "plot", "report", "export", "bundle", "channels", "paper", "gallery"),
    *("replay", "merge", "drop", "sync", "ui", "schema"),
)


class _Command(TyperCommand):
    """A command that refuses a second value for a flag that holds one. Typer alone would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = [] if ctx.resilient_parsing else self.make_parser(ctx).parse_args(list(args))[2]
        for flag in (each for each in given if isinstance(each, TyperOption) and given.count(each) > 1):
            if not flag.multiple and (flag.secondary_opts or not flag.is_flag):
                raise InputError(
                    f"{flag.opts[0]} is given twice, and `irsexp {ctx.info_name}` takes only one. Leave one out."
                )
        return super().parse_args(ctx, args)


def main() -> None:
    # A short command is mostly imports. They make many objects and little garbage, and idle BLAS threads spin.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["NUMBA_NUM_THREADS"] = "1"  # as in a worker; Numba reads it only once
    with reported_failures():
        build_app()(prog_name="irsexp")


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,  # plain help starts faster, and leaves brackets in messages alone
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback(help=_help_of(_main_options))(_main_options)
    for name in COMMANDS:
        command = import_module(f"{__name__}.{name}").command
        app.command(name, cls=_Command, help=_help_of(command))(command)
    return app


def _help_of(function: object) -> str:
    """Return the docstring, with Click's mark against re-wrapping before each paragraph that has indented lines."""
    paragraphs = (inspect.getdoc(function) or "").split("\n\n")
    return "\n\n".join(f"\b\n{text}" if "\n  " in f"\n{text}" and "\b" not in text else text for text in paragraphs)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"irsexp {version('irsexp')}")
        raise typer.Exit


def _main_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Monte Carlo experiments for wireless networks with an intelligent reflecting surface (IRS, RIS).

    A grid is a file that describes a study. Each combination of its swept values is a point, and each random channel
    at a point is a trial. A launch computes the trials and stores them in a folder, which is called a run.

    Example:
      irsexp init
      irsexp launch grid.toml
      irsexp plot runs/grid
    """
