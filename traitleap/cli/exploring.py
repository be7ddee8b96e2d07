"""The command `explore`."""

from typing import Any

import click

import traitleap as tl
from traitleap.cli import options


@click.command()
@options.model
@click.option("--port", type=click.IntRange(1, 65535), metavar="N", help="On 127.0.0.1 [a free one].")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
def explore(model: str, changes: dict[str, Any], size: str | None, port: int | None, no_browser: bool) -> None:
    """Change a model and watch it, in the browser.

    The page is served on this computer only, until Ctrl-C. It needs the extra: pip install 'traitleap[explore]'
    """
    import webbrowser

    from ibm.language import real

    with tl.explore(model, changes | ({"size": real(size)} if size else {}), port=port) as explorer:
        click.echo(f"The explorer is at {explorer.url} (Ctrl-C ends it)")
        if not no_browser:
            webbrowser.open(explorer.url)
        explorer.wait()
