"""The `traitleap` command. Subcommands import the library only when they run, to keep `--help` quick."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

import ibm
from traitleap import basins, comparing, models, risk, runs, theory


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(ibm.__version__, prog_name="traitleap")
def commands() -> None:
    """Simulate evolving individuals, and compare them with adaptive dynamics.

    MODEL is a TOML file or the name of a bundled model. Try: traitleap run fixed-predator
    """


for module in (models, runs, theory, comparing, basins, risk):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            commands.add_command(command)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    click.echo(f"warning: {message}", err=True)


def main(arguments: Sequence[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            commands.main(arguments, prog_name="traitleap", standalone_mode=False)
        except click.ClickException as error:
            error.show()
            sys.exit(2)
        except ibm.InputError as error:
            click.echo(f"error: {error}", err=True)
            sys.exit(2)
        except MemoryError:
            click.echo("error: out of memory; try a smaller size, or fewer workers, samples or replicates", err=True)
            sys.exit(2)
        except (click.Abort, KeyboardInterrupt):
            sys.exit(130)
