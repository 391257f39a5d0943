"""Seconds that the first use after an install spends compiling: `python -m studies.first_run [CHECKOUT…]`.

Each figure is from a new process with an empty cache. Other checkouts of Bedside are timed beside this one.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PACKAGES = ("core", "store", "workers")
USES = {
    "A worker's start": "from bedside_workers.warmup import warm_up; warm_up()",
    "`detect_beats`": "import bedside; bedside.detect_beats(([0] * 299 + [1]) * 30, 360)",
}


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def first_use(checkout: Path, code: str) -> tuple[float, float]:
    """Seconds on the clock, and of CPU."""
    with tempfile.TemporaryDirectory() as cache:
        paths = os.pathsep.join(str(checkout.resolve() / package) for package in PACKAGES)
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": paths}
        began, used = time.monotonic(), cpu_of_children()
        subprocess.run([sys.executable, "-P", "-c", code], env=environment, check=True)
        return time.monotonic() - began, cpu_of_children() - used


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.first_run", description=__doc__)
    parser.add_argument("others", type=Path, nargs="*", metavar="CHECKOUT")
    others = parser.parse_args().others
    print("| First use | Checkout | Seconds | Seconds of CPU |\n|---|---|---|---|")
    for use, code in USES.items():
        for checkout in (Path(__file__).parents[1], *others):
            seconds, cpu = first_use(checkout, code)
            print(f"| {use} | {checkout.name} | {seconds:.1f} | {cpu:.1f} |", flush=True)


if __name__ == "__main__":
    main()
