"""The `traitleap` command. Subcommands import the library only when they run, to keep `--help` quick."""

import atexit
import functools
import gc
import io
import os
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, cast

import click

import traitleap as tl
from traitleap.cli import basins, comparing, exploring, exporting, maps, models, risk, runs, theory

COLLECTION_THRESHOLD = 100_000  # new objects between searches for garbage


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(tl.__version__, prog_name="traitleap")
def commands() -> None:
    """Simulate evolving individuals, and compare them with adaptive dynamics.

    MODEL is a TOML file or the name of a bundled model. Try: traitleap run fixed-predator
    """


for module in (models, exploring, runs, exporting, theory, maps, comparing, basins, risk):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            commands.add_command(command)


def _show_warning(shown: set[str], message: Warning | str, *where: Any, **more: Any) -> None:
    if str(message) not in shown:
        click.echo(f"warning: {message}", err=True)
    shown.add(str(message))


def _as_typed(word: str) -> str:
    """Word processors turn the two hyphens of a flag into a dash, and curl the quotes that a shell would drop."""
    if os.path.exists(word):
        return word
    word = word.strip("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}")
    dashes = "[\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}]{1,2}"
    return re.sub(f"^{dashes}(?=[a-z]$)", "-", re.sub(f"^{dashes}(?=[a-z]{{2}})", "--", word))


def _ended_early(error: EOFError) -> str:
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"a file or connection ended early, in {where.name} of {where.filename}: {error}"


def _escape_what_cannot_be_printed() -> None:
    """Redirected output on Windows has a code page such as cp1252, which lacks Greek letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _start_quickly() -> None:
    """For a process that is ours alone, where importing the libraries takes most of a short run."""
    gc.set_threshold(COLLECTION_THRESHOLD)
    if not any("scheduler" in word for word in sys.argv):
        cast(dict[str, Any], sys.modules).setdefault("dask", None)  # or xarray imports all of it, to ask if it is used


def main(arguments: Sequence[str] | None = None) -> None:
    atexit.register(gc.freeze)  # collecting the libraries' objects at exit takes a fifth of a short run
    if arguments is None:
        _start_quickly()
    _escape_what_cannot_be_printed()
    stopped_by = [signal.SIGINT]

    def terminate(*_: Any) -> None:
        """A batch system sends this before it kills, so it saves what Ctrl-C does."""
        stopped_by.append(signal.SIGTERM)
        raise KeyboardInterrupt

    usual = signal.signal(signal.SIGTERM, terminate)
    with warnings.catch_warnings():
        warnings.showwarning = functools.partial(_show_warning, set())
        try:
            commands.main(
                [_as_typed(word) for word in (sys.argv[1:] if arguments is None else arguments)],
                prog_name="traitleap",
                standalone_mode=False,
            )
        except click.ClickException as error:
            error.show()
            sys.exit(2)
        except tl.InputError as error:
            click.echo(f"error: {error}", err=True)
            sys.exit(2)
        except MemoryError:
            click.echo("error: out of memory; try a smaller size, or fewer workers, samples or replicates", err=True)
            sys.exit(2)
        except (click.Abort, KeyboardInterrupt) as stop:
            if isinstance(stop.__cause__, EOFError):  # which click takes for Ctrl-D at a prompt, and we have none
                click.echo(f"error: {_ended_early(stop.__cause__)}", err=True)
                sys.exit(2)
            sys.exit(128 + stopped_by[-1])
        finally:
            signal.signal(signal.SIGTERM, usual)
