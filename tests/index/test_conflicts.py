"""No decision is overturned unseen."""

import csv
import io
import sys

import pytest

from songkin.index import Catalogue, DecisionConflictError, SongkinError


@pytest.fixture
def tracks(catalogue):
    return list(catalogue.tracks())


def held(catalogue):
    return [(one.decision, one.by, one.note) for one in catalogue.decisions()]


def test_a_write_is_refused_if_the_pair_has_changed_since_it_was_seen(catalogue, tracks):
    a, b, *_ = tracks
    first = catalogue.decide(a, b, "confirmed", by="Intake", note="Licence 1", seen=[])
    with pytest.raises(DecisionConflictError, match=r"newer decision.*confirmed by Intake") as refusal:
        catalogue.decide(b, a, "rejected", by="Legal", seen=[])
    assert refusal.value.decisions == (first,)
    second = catalogue.decide(b, a, "rejected", by="Legal", seen=[first.state])
    for stale in ({"decision": "confirmed", "note": "Late"}, {"decision": None}):
        with pytest.raises(DecisionConflictError):
            catalogue.decide(a, b, **stale, seen=[first.state])
    assert held(catalogue) == [("rejected", "Legal", None)]

    assert catalogue.decide(a, b, None, seen=[second.state]).state == first.state
    assert catalogue.decide(a, b, None, seen=[first.state]) is None
    with pytest.raises(DecisionConflictError, match="undone"):
        catalogue.decide(a, b, "confirmed", note="Late", seen=[first.state])
    assert catalogue.decide(a, b, "rejected", seen=[]).decision == "rejected"


def test_undo_takes_back_one_step_and_that_survives_export(catalogue, indexed, tracks, cli, tmp_path):
    a, b, *_ = tracks
    first = catalogue.decide(a, b, "confirmed", by="Intake", note="Licence 1")
    catalogue.decide(a, b, "rejected", by="Legal")
    restored = catalogue.decide(a, b, None, by="Legal")
    assert (restored.by, restored.time, restored.note) == ("Intake", first.time, "Licence 1")
    assert [step.decision for step in restored.history] == ["confirmed", "rejected", "taken back"]

    (tmp_path / "all.csv").write_text(cli("review", "list", "--catalogue", catalogue.folder, "--format", "csv").out)
    for target in (catalogue, indexed.split(tmp_path / "other", 2)):
        assert target.import_decisions(tmp_path / "all.csv") == [restored]
        target.decide(a, b, "confirmed", note="Licence 2")
        assert held(target) == [("confirmed", "Intake", "Licence 2")]
        assert target.decide(a, b, None) is None


@pytest.mark.parametrize("last", range(3))
def test_a_decision_names_those_that_it_contradicts(catalogue, tracks, last, caplog):
    a, b, c, d = tracks
    steps = [(a, b, "confirmed"), (b, c, "confirmed"), (a, c, "rejected")]
    final = steps.pop(last)
    others = [catalogue.decide(*step, seen=[]) for step in steps]
    catalogue.decide(a, d, "rejected", seen=[])
    with pytest.raises(DecisionConflictError, match="contradicts") as refusal:
        catalogue.decide(*final, seen=[])
    assert (set(refusal.value.decisions), len(held(catalogue))) == (set(others), 3)
    catalogue.decide(*final)
    assert (caplog.text.count("this contradicts the decision"), len(held(catalogue))) == (2, 4)


def test_several_pairs_are_decided_all_or_not_at_all(catalogue, tracks):
    a, *others = tracks
    earlier, pairs = catalogue.decide(a, others[-1], "confirmed"), [(a, other) for other in others]
    for wrong in ({"pairs": pairs, "seen": []}, {"pairs": [*pairs, (a, "no such id")]}):
        with pytest.raises(SongkinError):
            catalogue.decide_all(decision="rejected", **wrong)
        assert catalogue.decisions() == [earlier]
    made = catalogue.decide_all(pairs, "rejected", seen=[earlier.state])
    assert [one.state for one in catalogue.decide_all(pairs, None, seen=[one.state for one in made])] == [earlier.state]


@pytest.mark.parametrize(("answer", "outcome"), [("n", "confirmed"), ("y", "rejected")])
def test_a_terminal_is_asked_first(catalogue, tracks, cli, monkeypatch, answer, outcome):
    a, b, *_ = tracks
    catalogue.decide(a, b, "confirmed", by="Intake")
    monkeypatch.setattr(sys, "stdin", type("Terminal", (io.StringIO,), {"isatty": lambda _: True})(f"{answer}\n"))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "confirmed by Intake" in cli("review", "reject", a.id, b.id, "--catalogue", catalogue.folder).err
    assert catalogue.decisions()[0].decision == outcome


def test_a_filled_in_queue_does_not_overturn_what_was_decided_meanwhile(music, tmp_path, cli, no_workers):
    catalogue = Catalogue()
    catalogue.add([music / side / "song1.mp3" for side in ("originals", "covers")])
    header, row = csv.reader(io.StringIO(cli("review", "pending", "--format", "csv").out))
    with open(tmp_path / "queue.csv", "w", newline="") as table:
        csv.writer(table).writerows([header, [*row[:-1], "rejected"]])
    catalogue.decide(*catalogue.tracks(), "confirmed", by="Legal")
    done = cli("review", "import", tmp_path / "queue.csv")
    assert (done.status, "confirmed by Legal" in done.err, held(catalogue)) == (1, True, [("confirmed", "Legal", None)])
