"""`bedside demo`."""

from pathlib import Path
from typing import Annotated

from bedside_cli.serving import options
from bedside_cli.serving.options import option


def demo(
    host: options.Host = "127.0.0.1",
    port: options.Port = 8000,
    beds: Annotated[int, option("beds", "Simulated beds.", min=1, max=2000)] = 8,
    data_dir: Annotated[
        Path | None, option("data-dir", "Keep the data here; by default it is thrown away.")
    ] = None,
    tokens: options.Tokens = "",
    tokens_file: options.TokensFile = None,
) -> None:
    """Serve a simulated ward, and print the address of its page."""
    import secrets
    import tempfile

    from bedside_cli.serving.logs import LogSettings
    from bedside_cli.serving.stack import Plan, await_ready, read_tokens, run_stack
    from bedside_clients.ward import run_ward
    from bedside_service.settings import ServiceSettings
    from bedside_service.tokens import Tokens
    from bedside_workers.settings import WorkerSettings

    tokens, secret = read_tokens(tokens, tokens_file), None
    if Tokens(tokens):
        secret = secrets.token_hex(24)
        tokens += f"\nsimulator:device:{secret}"

    async def simulate(address: str) -> None:
        print(f"Bedside is at {address}", flush=True)
        await await_ready(address, analysing=True)
        print(f"{beds} simulated beds are starting. Open the address in a browser; Ctrl-C stops.", flush=True)
        await run_ward(address, beds, token=secret)

    with tempfile.TemporaryDirectory(prefix="bedside-demo-") as scratch:
        service, logs = ServiceSettings("", tokens=tokens), LogSettings("text", "warning")
        run_stack(Plan(host, port, data_dir or Path(scratch), 1, service, WorkerSettings(""), logs), simulate)
