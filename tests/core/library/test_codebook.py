"""Confirming a representative, and relabelling stored beats as the stream would."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bedside.engine.beat import ARTEFACT, CONFIRMED, MACHINE, NO_BEAT, F, N, Q, S, V
from bedside.errors import InputError
from bedside.stages.library.codebook import ENTRY, Codebook
from bedside.stages.library.vectors import GRID, beat_vectors
from tests.core.library.made_beats import library_of, make_beats, mixed


def id_of(library, kinds, kind):
    return next(each.id for each in library.representatives() if kinds[each.beat] == kind)


def test_past_and_future_beats_follow_and_no_others():
    kinds = mixed(600)
    beats = make_beats(kinds)
    library = library_of(beats[:300])
    library.confirm(id_of(library, kinds, "v"), F)
    library.take(beats[300:])
    taught = np.concatenate([library.codebook().resolve(beats[:300]), beats[300:]])
    assert taught["label"].tolist() == [{"n": N, "s": S, "v": F}[kind] for kind in kinds]
    assert taught["origin"].tolist() == [CONFIRMED if kind == "v" else MACHINE for kind in kinds]
    assert taught["machine_label"].tolist() == make_beats(kinds)["machine_label"].tolist()


def test_an_early_beat_does_not_follow_a_timely_one_of_the_same_shape():
    kinds = mixed(300)
    beats = make_beats(kinds)
    beats["machine_label"] = N
    library = library_of(beats)
    library.confirm(id_of(library, kinds, "s"), S)
    assert library.codebook().resolve(beats)["label"].tolist() == [S if k == "s" else N for k in kinds]


def test_confirming_a_normal_beat_does_not_silence_the_first_early_one():
    library = library_of(make_beats("n" * 100))
    library.confirm(0, N)
    later = make_beats("nsnv")
    library.take(later)
    assert later["label"].tolist() == [N, S, N, V]


def test_a_look_alike_of_another_class_follows_only_if_the_machine_was_unsure():
    library = library_of(make_beats("n" * 100))
    library.confirm(0, N)
    later = make_beats("nn")
    later["machine_label"], later["label_confidence"] = S, [0.6, 0.95]
    library.take(later)
    assert later["label"].tolist() == [N, S]


def test_correcting_a_doubtful_beat_leaves_its_sure_look_alikes():
    beats = make_beats("n" * 100)
    beats["label_confidence"] = 0.6
    library, later = library_of(beats), make_beats("nn")
    library.confirm(0, S)
    later["label_confidence"] = [0.7, 0.99]
    assert library.codebook().resolve(later)["label"].tolist() == [S, N]
    library.confirm(0, NO_BEAT)
    assert library.codebook().resolve(later)["origin"].tolist() == [ARTEFACT, ARTEFACT]


def test_where_labels_on_look_alikes_disagree_the_machines_stands():
    beats = make_beats("v" * 20 + "n")
    entries = np.zeros(2, ENTRY)
    entries["id"], entries["machine_label"], entries["label_confidence"] = (
        [0, 1],
        V,
        beats["label_confidence"][:2],
    )
    entries["vector"], entries["confirmed"] = beat_vectors(beats[:2])[0] * GRID, [F, -1]
    assert Codebook(entries).resolve(beats)["label"].tolist() == [F] * 20 + [N]
    entries["confirmed"] = [F, V]
    assert Codebook(entries).resolve(beats)["label"].tolist() == [F] + [V] * 19 + [N]


def test_a_codebook_of_format_1_relabels_without_regard_to_doubt():
    beats = make_beats("nvnv")
    beats["label_confidence"] = [0.6, 1, 1, 0.5]
    vectors = (beat_vectors(beats)[0][:2, :88] * 256).astype("<i2")
    entries = [
        struct.pack("<iBb", *head) + row.tobytes()
        for head, row in zip([(7, N, S), (9, V, -1)], vectors, strict=True)
    ]
    book = Codebook.from_bytes(b"BEDC" + struct.pack("<HH", 1, 2) + b"".join(entries))
    for each in (book, Codebook.from_bytes(book.to_bytes())):
        assert each.resolve(beats)[["representative", "label"]].tolist() == [(7, S), (9, V)] * 2
        assert each.distances(beats).max() < 0.02


def test_beats_still_follow_once_the_machine_has_learnt_the_correction():
    library = library_of(make_beats("n" * 64))
    library.confirm(0, Q)
    later = make_beats("n" * 200, seed=1)
    later["machine_label"] = Q
    library.take(later)
    assert set(later["origin"]) == {CONFIRMED}


def test_withdrawing_undoes_confirming():
    beats = make_beats(mixed(300))
    library = library_of(beats)
    before, version = (library.codebook().to_bytes(), library.representatives()), library.revision
    library.confirm(0, Q)
    (beat,), (count,) = library.confirmed_beats()
    (confirmed,) = [each for each in library.representatives() if each.confirmed]
    assert (confirmed.id, confirmed.label, confirmed.beat, confirmed.count) == (0, "Q", beat["index"], count)
    assert beat["label"] == Q
    taught = library.codebook().resolve(beats)
    library.withdraw(0)
    assert (library.codebook().to_bytes(), library.representatives()) == before
    assert library.revision == version + 2
    assert set(library.codebook().resolve(taught)["origin"]) == {MACHINE}


def test_a_library_full_of_confirmed_beats_keeps_them_and_leaves_strangers_alone():
    library = library_of(make_beats("nv"), size=2)
    library.confirm(0, Q)
    library.confirm(1, F)
    kinds = mixed(1000, letters="nvx")
    later = make_beats(kinds)
    assert library.take(later) + library.review() == []
    assert later["label"].tolist() == [{"n": Q, "v": F}.get(kind, N) for kind in kinds]
    assert sorted(each.id for each in library.representatives()) == [0, 1]
    assert sum(each.count for each in library.representatives()) == 1002


@pytest.mark.parametrize("unknown", [5, -1, 10**30, "0", None])
def test_an_unknown_id_is_refused(unknown):
    library = library_of(make_beats("nv"))
    with pytest.raises(InputError, match="no representative"):
        library.confirm(unknown, V)
    with pytest.raises(InputError, match="no representative"):
        library.withdraw(unknown)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_a_stored_beat_resolves_as_it_did_live(seed):
    rng = np.random.default_rng(seed)
    beats = make_beats(mixed(500, seed, "nnnnsvx?"), seed, variation=0.08)
    beats["usable"] = rng.choice([0, 1, 2, 3, 3, 3], 500)
    beats["noise"] = rng.exponential(0.05, (500, 2))
    beats["scale"] *= 10.0 ** (seed % 7 - 2)
    beats["machine_label"] = rng.choice([N, N, N, S, V], 500)
    for field in ("rr_before", "rr_after", "rr_typical"):
        beats[field][rng.random(500) < 0.05] = rng.choice([np.nan, 0])
    beats["label_confidence"] = rng.random(500)
    beats["noise"][::41], beats["noise"][::43] = np.nan, np.inf
    library = library_of(beats[:256], size=24)
    for each in library.representatives()[::2]:
        library.confirm(each.id, int(rng.integers(3)))
    for beat in np.split(beats[256:], 244):
        version, book = library.revision, library.codebook().to_bytes()
        library.take(beat)
        if library.revision == version:
            assert library.codebook().to_bytes() == book
            assert Codebook.from_bytes(book).resolve(beat).tobytes() == beat.tobytes()
    assert set(beats["origin"][256:]) == {MACHINE, CONFIRMED}


def test_resolve_takes_read_only_strided_and_empty_beats():
    beats = make_beats(mixed(2500))
    book = library_of(beats).codebook()
    stored = np.frombuffer(beats.tobytes(), beats.dtype)
    assert book.resolve(stored[::7]).tobytes() == book.resolve(stored)[::7].tobytes()
    assert len(book.resolve(stored[:0])) == 0
    assert set(Codebook().resolve(stored)["representative"]) == {-1}


def test_damaged_or_newer_bytes_are_refused():
    data = library_of(make_beats("nv")).codebook().to_bytes()
    for bad, cause in [
        (data[:-1], "cut off"),
        (b"junk" + data[4:], "not a"),
        (b"BEDC\x09" + data[5:], "format 9"),
    ]:
        with pytest.raises(InputError, match=cause):
            Codebook.from_bytes(bad)
