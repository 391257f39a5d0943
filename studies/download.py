"""Downloads the manifest's records from PhysioNet into BEDSIDE_TEST_DATA, skipping those that are there."""

import argparse
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import httpx
import wfdb

from studies import corpus

PHYSIONET = "https://physionet.org/files/"


def fetch(http: httpx.Client, places: Sequence[str], target: Path) -> bool:
    """False if none of the places has the file. A file appears only once it is whole."""
    if target.exists():
        return True
    for place in places:
        reply = http.get(place)
        if reply.status_code != httpx.codes.NOT_FOUND:
            partial = target.with_name(f"{target.name}.partial")
            partial.write_bytes(reply.raise_for_status().content)
            partial.replace(target)
            return True
    return False


def download(http: httpx.Client, database: str, folder: Path) -> list[str]:
    """Returns the files that the server does not have."""
    entry = corpus.MANIFEST[database]
    folder.mkdir(parents=True, exist_ok=True)
    absent = [
        name for name, at in entry.get("other_files", {}).items() if not fetch(http, [at], folder / name)
    ]
    for record in (name.partition("/")[2] for name in corpus.names(database)):
        homes = [PurePosixPath(place.format(record=record)).parent for place in entry["physionet"]]
        if not fetch(http, [f"{home}/{record}.hea" for home in homes], folder / f"{record}.hea"):
            absent.append(f"{record}.hea")
            continue
        signals = wfdb.rdheader(str(folder / record)).file_name if entry.get("signals", True) else []
        for name in dict.fromkeys(Path(name).name for name in signals):
            if not fetch(http, [f"{home}/{name}" for home in homes], folder / name):
                absent.append(name)
        for name in (f"{record}.{suffix}" for suffix in entry.get("annotations", [])):
            # The noise records of nstdb have no annotations.
            if not fetch(http, [f"{home}/{name}" for home in homes], folder / name) and not record.isalpha():
                absent.append(name)
    return absent


def main() -> None:
    offered = [name for name, entry in corpus.MANIFEST.items() if "physionet" in entry]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", help=f"by default all: {', '.join(offered)}")
    parser.add_argument("--server", default=PHYSIONET, help="a mirror of %(default)s")
    options = parser.parse_args()
    if unknown := set(options.databases) - set(offered):
        parser.error(f"cannot download {', '.join(sorted(unknown))}; choose from {', '.join(offered)}")
    absent = []
    with httpx.Client(base_url=options.server, follow_redirects=True, timeout=120) as http:
        for database in options.databases or offered:
            print(f"{database}: {corpus.MANIFEST[database]['title']}", flush=True)
            try:
                absent += [
                    f"{database}/{n}" for n in download(http, database, corpus.data_folder() / database)
                ]
            except httpx.HTTPError as error:
                raise SystemExit(f"{options.server} failed: {error}. Run this again to go on.") from None
    if absent:
        raise SystemExit(f"{options.server} lacks {len(absent)} files, such as {', '.join(absent[:5])}")


if __name__ == "__main__":
    main()
