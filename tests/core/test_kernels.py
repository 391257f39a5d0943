"""Kernels run without the compiler, and their cache neither goes stale nor needs a home."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import TypingError

import bedside
from bedside.engine import kernel_cache
from bedside.engine.kernel import kernel, lean_kernel
from tests.harness import clean_environment

ANALYSE = """
import json
from bedside import Monitor
from bedside_clients.simulator import Patient

patient = Patient("ectopic", seed=2, signals=("ECG", "BP", "SV"))
monitor = Monitor(patient.channels)
beats = monitor.feed(patient.read(15)).beats + monitor.flush().beats
print(json.dumps([[beat.time, beat.label, beat.source, beat.representative] for beat in beats]))
"""
CALLER = """
from bedside.callee import answer
from bedside.engine.kernel import kernel


@kernel
def ask():
    return answer()
"""
CALLEE = "from bedside.engine.kernel import kernel\n\n@kernel\ndef answer():\n    return {}\n"
ASK = "from bedside.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=clean_environment(**environment)
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.strip()


def test_a_monitor_finds_the_same_beats_without_the_compiler():
    compiled = json.loads(run(ANALYSE))
    assert json.loads(run(ANALYSE, NUMBA_DISABLE_JIT="1")) == compiled
    assert len(compiled) > 15


def test_a_lean_kernel_is_compiled_without_reference_counts():
    """The option that does so is not one that numba documents."""

    def allocate():
        return np.empty(3)[0]

    with pytest.raises(TypingError, match="empty"):
        lean_kernel(allocate)()


def test_a_kernel_that_another_calls_is_translated_once_and_can_still_be_called_alone():
    add = kernel(lambda a, b: a + b)
    twice = kernel(lambda a: add(a, 1) + add(a, 2))
    assert twice(10) == 23
    assert (len(add.signatures), len(add._callee.signatures)) == (0, 1)
    assert add(1, 2) == 3


def test_references_are_counted_only_where_arrays_are_made_or_handed_over():
    make, tail = kernel(lambda n: np.ones(n)), kernel(lambda values: values[1:])
    first = kernel(lambda values: values[0])
    made, cut = kernel(lambda n: first(make(n))), kernel(lambda values: tail(values))
    values = np.arange(3.0)
    assert (made(3), first(values), cut(values).tolist()) == (1, 0, [1, 2])
    counted = [each.overloads[each.signatures[0]].target_context.enable_nrt for each in (first, made, cut)]
    assert counted == [False, True, True]


@pytest.fixture
def package(tmp_path):
    copy = shutil.copytree(
        Path(bedside.__file__).parent, tmp_path / "bedside", ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "caller.py").write_text(CALLER)
    (copy / "callee.py").write_text(CALLEE.format(1))
    return copy


def test_a_change_in_another_file_is_compiled_in(package):
    assert [run(ASK, PYTHONPATH=package.parent) for _ in range(2)] == ["1 0", "1 1"]
    (package / "callee.py").write_text(CALLEE.format(22))
    assert run(ASK, PYTHONPATH=package.parent) == "22 0"
    assert len(list(package.glob("__pycache__/kernels/caller-*/*"))) == 1


def test_a_read_only_install_with_no_home_caches_in_the_temporary_folder(package, tmp_path):
    (package / "__pycache__").touch()  # a file in its place stops root too
    homeless = {"HOME": os.devnull, "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": "", "TMPDIR": str(tmp_path)}
    assert [run(ASK, PYTHONPATH=package.parent, **homeless) for _ in range(2)] == ["1 0", "1 1"]
    (private,) = tmp_path.glob("bedside-kernels-*")
    private.chmod(0o777)
    assert run(ASK, PYTHONPATH=package.parent, **homeless) == "1 0"


def test_the_rules_of_alarms_count_as_source_of_the_kernel_that_runs_them():
    rhythm = Path(bedside.__file__).parent / "stages/rhythm"
    assert rhythm / "technical.py" in kernel_cache._with_imports(rhythm / "steps.py")
