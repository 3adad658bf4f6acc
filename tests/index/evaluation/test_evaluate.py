import shutil

import numpy as np
import pytest
from helpers import DATA, needs, song, write
from sklearn.metrics import average_precision_score

from songkin.index import Catalogue, evaluate_covers, evaluate_rhythm
from songkin.index.evaluation import measures
from songkin.index.evaluation.rhythm import _accuracy_from_other_tempi, cosine_distances, cross_validate, weighted_vote

pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture
def works(music, tmp_path):
    """A subfolder for each work."""
    for number, original in enumerate(sorted((music / "originals").iterdir())):
        (folder := tmp_path / "set" / f"work{number}").mkdir(parents=True)
        shutil.copy(original, folder / f"a{original.suffix}")
        shutil.copy(music / "covers" / f"song{number}.mp3", folder / "b.mp3")
    return tmp_path / "set"


def test_all_three_layouts(cli, works):
    perfect = {"queries": 8, "top1": 8, "top10": 8, "mrr": 1, "map": 1, "mean_rank": 1, "shortlist_kept": 8}
    assert perfect.items() <= cli("evaluate", "covers", works, "--format", "json").json.items()
    (works / "a.csv").write_text("path,work\n" + "".join(f"{p},{p.parent.name}\n" for p in works.glob("*/*")))
    assert perfect.items() <= cli("evaluate", "covers", works / "a.csv", "--format", "json").json.items()
    for name, stem in (("list1.list", "b"), ("list2.list", "a")):
        (works / name).write_text("".join(f"work{number}/{stem}\n" for number in range(4)))
    shown = cli("evaluate", "covers", works, "--ranks", "--interval", "--shortlist", 2, "--excerpt", 15).out
    assert "4, against 4 tracks" in shown and "95% interval" in shown and "work3/b.mp3" in shown
    assert not Catalogue().exists


def test_wrong_labels_and_unreadable_files_count_against_us(works):
    (works / "work0" / "b.mp3").write_text("ruined")
    (works / "work1" / "b.mp3").rename(works / "work2" / "c.mp3")
    scores = evaluate_covers(works, shortlist=1)
    ranks = {rank.query.removeprefix(f"{works}/"): rank.rank for rank in scores.ranks}
    assert (ranks["work0/a.m4a"], ranks["work0/b.mp3"], ranks["work3/b.mp3"], len(scores.unreadable)) == (7, 7, 1, 1)
    assert (scores.queries, scores.top1, scores.true_covers, scores.shortlist_kept) == (7, 4, 10, 4)


@pytest.mark.parametrize("seed", range(5))
def test_average_precision_agrees_with_scikit_learn(seed):
    random = np.random.default_rng(seed)
    scores, relevant = random.random(40), np.arange(40) < random.integers(1, 9)
    ours = measures.average_precision(measures.relevant_ranks(scores, relevant))
    assert ours == pytest.approx(average_precision_score(relevant, scores))


def test_ties_count_against_us():
    assert measures.relevant_ranks(np.array([5, 5, 5, 1]), np.array([True, False, False, False])).tolist() == [3]
    assert [measures.reciprocal_rank(rank) for rank in (1, 10, 11)] == [1, 0.1, 0]


def test_the_interval_is_that_of_a_mean():
    assert measures.interval([0, 1] * 50, list(map(str, range(100)))) == pytest.approx((0.4, 0.6), abs=0.015)


def test_folds_keep_groups_whole_and_labels_even():
    labels, groups = list("ab") * 40, [str(n // 4) for n in range(80)]
    fold = measures.folds(labels, groups, 10)
    assert len(set(zip(groups, fold, strict=True))) == 20
    assert np.bincount(fold[::2]).tolist() == [4] * 10


def test_the_papers_weights_let_one_near_neighbour_beat_two_far_ones():
    labels = np.array([0, 1, 1, 1])
    distances = np.array([[0.1, 0.8, 0.8, 1.0], [0.7, 0.8, 0.8, 1.0], [np.inf] * 4, [np.inf, np.inf, 0.3, np.inf]])
    assert weighted_vote(distances, labels, 3).tolist() == [0, 1, -1, 1]


def test_a_test_folds_labels_cannot_change_its_predictions():
    random = np.random.default_rng(0)
    patterns, labels, fold = random.random((60, 2, 60)), random.integers(3, size=60), np.arange(60) % 10
    other = np.where(fold == 0, (labels + 1) % 3, labels)
    first, second = (
        cross_validate(cosine_distances(patterns), given, fold, np.eye(60, dtype=bool)) for given in (labels, other)
    )
    assert np.array_equal(first[fold == 0], second[fold == 0])


def test_experiment_2_ignores_neighbours_of_one_tempo_and_drops_a_class_of_one_tempo():
    labels = np.repeat([0, 1, 2], 4)
    tempi = np.array([100, 100, 120, 120] * 2 + [140] * 4)
    distances = np.where(labels == labels[:, None], 0.5, 1.0)
    distances[tempi == tempi[:, None]] = 0.1  # These would mislead,
    distances[labels == 2] = distances[:, labels == 2] = 0.01  # and so would these.
    arguments = distances[None], labels, np.arange(12), np.eye(12, dtype=bool), tempi
    assert _accuracy_from_other_tempi(*arguments, unreadable=2) == 0.8


def test_evaluate_rhythm(cli, tmp_path):
    rows = ["path,label,bpm,drummer"]
    for groove in ("rock", "bossa", "reggae"):
        for tempo in (100, 101, 116, 134):
            path = write(tmp_path / groove / f"{tempo}.wav", song(None, groove=groove, tempo=tempo, form="A"))
            rows.append(f"{path},{groove},{tempo},{groove}")
    scores = evaluate_rhythm(tmp_path)
    assert (scores.accuracy, scores.accuracy_other_tempi, scores.mrr, scores.labelled_tempi) == (1, 1, 1, 0)
    assert scores.confusion["rock"] == {"bossa": 0, "reggae": 0, "rock": 4}
    (tmp_path / "labels.csv").write_text("\n".join(rows))  # Now each class is one drummer's, and is never trained on.
    shown = cli("evaluate", "rhythm", tmp_path).out
    assert "0.000 (12 tempi from labels)" in shown and "12, in 3 folds" in shown


@needs("covers40")
def test_real_covers():
    scores = evaluate_covers(DATA / "covers40")
    assert (scores.queries, scores.top1 >= 33, scores.map >= 0.86) == (40, True, True)
