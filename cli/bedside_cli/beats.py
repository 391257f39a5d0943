"""`bedside beats`: the beats of one recording of a running service."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from itertools import chain, islice
from typing import Annotated, Literal

import typer

from bedside.errors import InputError
from bedside.results import Beat
from bedside_cli.remote import DEFAULT_URL, JsonOption, RecordingArgument, TokenOption, UrlOption, connect

_ROW = "{:>7}  {:>10}  {:>6}  {:5}  {:9}  {:>14}  {}"


def beats(
    recording: RecordingArgument,
    url: UrlOption = DEFAULT_URL,
    start: Annotated[
        float | None, typer.Option(envvar="BEDSIDE_START", metavar="S", help="From this second.")
    ] = None,
    end: Annotated[
        float | None, typer.Option(envvar="BEDSIDE_END", metavar="S", help="Up to this second.")
    ] = None,
    label: Annotated[
        Literal["N", "S", "V", "F", "Q"] | None, typer.Option(envvar="BEDSIDE_LABEL", help="Only this class.")
    ] = None,
    limit: Annotated[
        int | None, typer.Option(envvar="BEDSIDE_LIMIT", metavar="N", min=1, help="Only the first N.")
    ] = None,
    follow: Annotated[
        bool,
        typer.Option("--follow", envvar="BEDSIDE_FOLLOW", help="Print new beats as they are found instead."),
    ] = False,
    as_json: JsonOption = False,
    token: TokenOption = None,
) -> None:
    """List the beats of a recording of a running service."""
    if follow and (start is not None or end is not None):
        raise InputError("--follow begins at the present; leave out --start and --end")
    with connect(url, token) as client, suppress(KeyboardInterrupt):
        found: Iterable[Beat]
        if follow:
            client.recording(recording)  # a wrong id should fail before the heading
            new = chain.from_iterable(update.beats for update in client.live(recording))
            found = islice((beat for beat in new if label in (None, beat.label)), limit)
        else:
            found = client.beats(recording, start=start, end=end, label=label, limit=limit)
        if not as_json:
            typer.echo(_ROW.format("INDEX", "TIME", "RR", "LABEL", "BY", "REPRESENTATIVE", "SOURCE"))
        for beat in found:
            typer.echo(json.dumps(asdict(beat)) if as_json else _row(beat))


def _row(beat: Beat) -> str:
    from bedside.formats.wording import printable

    rr = "-" if beat.rr is None else f"{beat.rr:.3f}"
    representative = "-" if beat.representative is None else beat.representative
    return _ROW.format(
        beat.index,
        f"{beat.time:.3f}",
        rr,
        beat.label,
        "artefact" if beat.artefact else beat.label_source,
        representative,
        printable(beat.source),
    )
