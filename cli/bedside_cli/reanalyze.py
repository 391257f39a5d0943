"""`bedside reanalyze`."""

from typing import TYPE_CHECKING, Annotated

import typer

from bedside_cli.remote import DEFAULT_URL, RecordingArgument, TokenOption, UrlOption, run_device

if TYPE_CHECKING:
    from bedside.protocol import Recording


def reanalyze(
    recording: RecordingArgument,
    bed: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the old one's, with `(reanalysed)`.")
    ] = None,
    url: UrlOption = DEFAULT_URL,
    token: TokenOption = None,
) -> None:
    """Analyse a recording's samples again as a new one, and print its id. The old one is left alone."""
    from bedside_clients import AsyncClient
    from bedside_clients.reanalysis import reanalyse

    def announce(new: "Recording", expired: int) -> None:
        if expired:
            typer.echo(
                f"bedside: warning: Samples have expired; the new times count from {expired} s.", err=True
            )
        typer.echo(f"analysing as recording {new.id}", err=True)

    async def run() -> "Recording":
        async with AsyncClient(url, token) as client:
            return await reanalyse(client, recording, bed, announce)

    new = run_device(run())
    classes = ", ".join(f"{label} {count}" for label, count in new.counts.items())
    typer.echo(f"  beats: {new.beats} ({classes})", err=True)
    typer.echo(new.id)
