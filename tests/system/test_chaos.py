"""The chaos study, short: each kind of fault once."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import clean_environment


@pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
def test_no_fault_of_a_cluster_with_replicas_loses_a_chunk_or_changes_a_result():
    run = subprocess.run(
        [sys.executable, "-m", "studies.chaos", "--beds", "6", "--faults", "13", "--speed", "4"],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[2],
        env=clean_environment(),
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "0 acknowledged chunks lost, 0 recordings differ, 0 errors" in run.stdout.splitlines()
    assert int(re.search(r"(\d+) beats", run.stdout)[1]) > 200
