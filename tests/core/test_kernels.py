"""Kernels run without the compiler, and their cache neither goes stale nor needs a home."""

import copy
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import TypingError

import bedside
from bedside.engine import kernel_cache
from bedside.engine.beat import MOST_BEATS, MOST_PULSES
from bedside.engine.chain import ATTEND, GO_ON, Chain
from bedside.engine.kernel import allocating_kernel, kernel, routine_kernel
from bedside.engine.lanes import median_lanes
from bedside.engine.routine import Bundle, Routine
from bedside.engine.scratch import scratch
from bedside.engine.timing import STEP_S
from bedside.stages.detect.habit import SHORTEST_RR_S
from bedside.stages.encode.fire import most_pulses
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
_short_medians = kernel(lambda values, start: median_lanes(values, start, 11))
_long_medians = kernel(lambda values, start: median_lanes(values, start, 29))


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


def test_only_a_kernel_that_says_so_counts_references_and_may_make_arrays():
    """The option that does so is not one that numba documents."""

    def allocate():
        return np.ones(3)[0]

    assert allocating_kernel(lambda: np.ones(3)[0])() == 1
    with pytest.raises(TypingError, match="ones"):
        kernel(allocate)()


def test_a_kernel_that_another_calls_is_translated_once_and_can_still_be_called_alone():
    add = kernel(lambda a, b: a + b)
    twice = kernel(lambda a: add(a, 1) + add(a, 2))
    assert twice(10) == 23
    assert (len(add.signatures), len(add._callee.signatures)) == (0, 1)
    assert add(1, 2) == 3


@pytest.mark.parametrize("values", [(1, 2.5), (np.float32(3), -1), (np.nan, 1.0), (1.0, np.nan), (2, 0, 1)])
def test_min_and_max_are_as_pythons(values):
    two, three = (
        kernel(lambda a, b: (min(a, b), max(a, b))),
        kernel(lambda a, b, c: (min(a, b, c), max(a, b, c))),
    )
    np.testing.assert_equal((two if len(values) == 2 else three)(*values), (min(values), max(values)))


def _walk(table, row, column, start, stop, step):
    total = 0
    for i in range(start, stop):
        total += i
    for i in range(start, stop, step):
        total += 100 * i
    table[row, column] += total
    return table[row, column] + table[row][column] ** 2 + int(table[-1, np.uint8(0)]) + (step / 4) ** 3


_compiled_walk = kernel(_walk)


@given(
    st.integers(-3, 2),
    st.integers(-4, 3),
    st.integers(-9, 9),
    st.integers(-9, 9),
    st.sampled_from([-2, 1, 3]),
)
def test_indexes_loops_and_powers_are_as_pythons(row, column, start, stop, step):
    ours, theirs = np.arange(-6.5, 5).reshape(3, 4), np.arange(-6.5, 5).reshape(3, 4)
    assert _compiled_walk(ours, row, column, start, stop, step) == _walk(
        theirs, row, column, start, stop, step
    )
    np.testing.assert_array_equal(ours, theirs)


def test_scratch_is_zero_on_every_call():
    def use():
        room = scratch(40, np.float64)
        room[39] += 1
        return room[39] + room[0]

    compiled = kernel(use)
    assert [compiled(), compiled(), use()] == [1, 1, 1]


def test_routines_see_their_arrays_as_python_does_and_a_chain_goes_on_where_it_stopped():
    @routine_kernel
    def add(own, shared):
        (table, (steps,)), (total,) = own[0], shared[0]
        total[0] += table[table.shape[0] - 1, 1] * len(steps)
        return ATTEND if total[0] > 20 else GO_ON

    total = np.zeros(1)
    first, second = (
        Routine(add, np.arange(2.0 * rows).reshape(-1, 2), (np.zeros(2, bool),)) for rows in (1, 3)
    )
    chain = Chain([first, second], Bundle((total,)))
    assert (chain.run(), chain.place, total[0]) == (ATTEND, 1, 24)
    second.own.replace((np.full((1, 2), -10.0), (np.zeros(3, bool),)))
    total[0] = 60
    assert (chain.run(), chain.place, total[0]) == (ATTEND, 1, 30)
    with pytest.raises(TypeError, match="types"):
        second.own.replace((np.zeros((1, 2), np.float32), (np.zeros(3, bool),)))
    with pytest.raises(TypeError, match="snapshot"):
        copy.deepcopy(chain)


@pytest.fixture
def package(tmp_path):
    folder = shutil.copytree(
        Path(bedside.__file__).parent, tmp_path / "bedside", ignore=shutil.ignore_patterns("__pycache__")
    )
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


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


@given(st.lists(st.integers(-3, 3), min_size=50, max_size=50), st.integers(0, 5))
def test_medians_side_by_side_are_numpys(numbers, start):
    for compiled, width in ((_short_medians, 11), (_long_medians, 29)):
        values, expected = np.array(numbers, np.float32), np.array(numbers, np.float32)
        compiled(values, start)
        median_lanes(expected, start, width)
        assert values.tolist() == expected.tolist()


def test_a_span_has_room_for_the_most_that_a_step_can_give():
    """Kernels do not check bounds."""
    assert most_pulses(STEP_S) <= MOST_PULSES
    assert STEP_S / SHORTEST_RR_S <= MOST_BEATS
