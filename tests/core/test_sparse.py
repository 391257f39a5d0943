import numpy as np
import pytest

from bedside.errors import InputError
from bedside.stages.label.sparse.score import MAX_STEPS, STREAM_PRDN, sparsity_score, with_grams
from studies.labelling.dictionary import (
    CRITERIA,
    PURSUITS,
    Dictionary,
    Sparsity,
    learn_dictionary,
    prefers_second,
    screen,
)

LENGTH = 64


def plain_pursuit(atoms, beat, pursuit, prdn, steps=20_000):
    """The paper's definitions, on the samples themselves."""

    def fit(picks):
        weights = np.zeros(len(atoms))
        weights[picks] = np.linalg.lstsq(atoms[picks].T, beat)[0]
        return weights

    weights, picks = np.zeros(len(atoms)), []
    for _ in range(steps):
        residual = beat - weights @ atoms
        if np.linalg.norm(residual) <= prdn / 100 * np.linalg.norm(beat - beat.mean()):
            break
        best = np.argmax(np.abs(atoms @ residual))
        if pursuit == "MP":
            weights[best] += atoms[best] @ residual
            continue
        if pursuit == "OOMP":
            best = np.argmin([np.linalg.norm(beat - fit([*picks, k]) @ atoms) for k in range(len(atoms))])
        picks.append(best)
        weights = fit(picks)
    return weights


def bumps(rng, count, width):
    centres = rng.uniform(20, 44, (count, 2, 1))
    heights = rng.uniform(0.5, 1, (count, 2, 1)) * [[1], [-0.5]]
    return (heights * np.exp(-(((np.arange(LENGTH) - centres) / width) ** 2))).sum(axis=1)


@pytest.mark.parametrize("pursuit", PURSUITS)
def test_pursuits_agree_with_their_definitions(pursuit):
    rng = np.random.default_rng(1)
    dictionary, beats = Dictionary(bumps(rng, 40, 3)), bumps(rng, 3, 3)
    expected = [plain_pursuit(dictionary.atoms, beat, pursuit, 9) for beat in beats]
    np.testing.assert_allclose(dictionary.approximate(beats, pursuit).toarray(), expected, atol=1e-4)


def test_measures_of_sparsity():
    measures = Dictionary(np.eye(4)).sparsity(np.array([[3.0, -3, 0, 0], [0, 0, 2, 0], [0, 0, 0, 0]]))
    assert measures.atoms.tolist() == [2, 1, 0]
    np.testing.assert_allclose(measures.entropy, [np.log(2), 0, 0])
    np.testing.assert_allclose(measures.norm, [6, 2, 0])


def test_criteria_differ_as_the_paper_defines_them():
    first = Sparsity(np.array([3, 3, 3]), np.array([1.0, 1, 1]), np.array([5.0, 5, 5]))
    second = Sparsity(np.array([2, 3, 4]), np.array([2.0, 0.5, 0.5]), np.array([6.0, 6, 4]))
    chosen = {criterion: prefers_second(first, second, criterion).tolist() for criterion in CRITERIA}
    assert chosen == {"Ia": [1, 1, 0], "Ib": [1, 0, 0], "II": [0, 1, 1], "III": [0, 0, 1]}


@pytest.mark.parametrize("pursuit", PURSUITS)
def test_learning_makes_beats_sparser_and_tells_classes_apart(pursuit):
    rng = np.random.default_rng(2)
    narrow, broad = bumps(rng, 300, 2), bumps(rng, 300, 6)
    learnt = [learn_dictionary(beats, 32, pursuit) for beats in (narrow, broad)]
    unlearnt = learn_dictionary(narrow, 32, pursuit, iterations=0)
    assert learnt[0].sparsity(narrow, pursuit).atoms.mean() < unlearnt.sparsity(narrow, pursuit).atoms.mean()
    for width, is_broad in ((2, False), (6, True)):
        beats = bumps(rng, 50, width)
        called = prefers_second(*(dictionary.sparsity(beats, pursuit) for dictionary in learnt), "Ib")
        assert (called == is_broad).mean() > 0.8


def test_screening_drops_noise():
    rng = np.random.default_rng(3)
    kept = screen(np.vstack([bumps(rng, 100, 4), rng.normal(size=(2, LENGTH))]), 3)
    assert kept.tolist() == [True] * 100 + [False] * 2


def test_the_stream_score_is_criterion_three_at_any_gain():
    rng = np.random.default_rng(4)
    atoms = np.array([Dictionary(bumps(rng, 32, width)).atoms for width in (2, 6)])
    for beat in np.vstack([bumps(rng, 2, 2), bumps(rng, 2, 6)]):
        norms = [np.abs(plain_pursuit(part, beat, "MP", STREAM_PRDN, MAX_STEPS)).sum() for part in atoms]
        for gain in (1, -1000):
            score = sparsity_score(np.float32(gain * beat), *with_grams(atoms))
            assert score == pytest.approx(np.log(norms[0] / norms[1]), abs=1e-3)
    assert sparsity_score(np.zeros(LENGTH, np.float32), *with_grams(atoms)) == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Dictionary(np.zeros((2, 4))), "all zero"),
        (lambda: Dictionary(np.eye(4)).approximate(np.ones((1, 5))), "4 finite samples"),
        (lambda: Dictionary(np.eye(4)).approximate(np.ones((1, 4)), "BP"), "pursuit is 'BP'"),
        (lambda: learn_dictionary(np.eye(4), 5), "4 beats"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
