"""TREC runs, against trec_eval's own code; and the key's measure, against mir_eval's."""

import shutil
from itertools import product

import mir_eval
import numpy as np
import pytest
import pytrec_eval

from songkin.engine.analysis.key import KEY_NAMES
from songkin.index import SongkinError, evaluate_covers
from songkin.index.evaluation import trec
from songkin.index.evaluation.annotations import parse_key, read_keys, weighted_score
from songkin.index.ingest.lists.text import MOST_LINES


def trec_eval(run, qrels):
    """The MRR, cut at rank 10, and the MAP."""
    judged = pytrec_eval.parse_qrel(qrels.read_text().splitlines())
    found = pytrec_eval.RelevanceEvaluator(judged, {"recip_rank", "map"}).evaluate(
        pytrec_eval.parse_run(run.read_text().splitlines())
    )
    values = [(one["recip_rank"] * (one["recip_rank"] > 0.099), one["map"]) for one in found.values()]
    return tuple(np.sum(values, axis=0) / len(judged))


def test_trec_eval_gets_our_measures_from_our_run(music, tmp_path, cli, no_workers):
    works = tmp_path / "works"
    for side, number in product(("originals", "covers"), range(4)):
        work = works / f"work {number // 2 if side == 'covers' else number % 2}é"  # Half of these labels are wrong.
        work.mkdir(parents=True, exist_ok=True)
        shutil.copy(next((music / side).glob(f"song{number}.*")), work / f"{side} 100% {number}.mp3")
    (work / "empty.mp3").touch()
    run, qrels = tmp_path / "a.run", tmp_path / "a.qrels"
    ours = cli("evaluate", "covers", works, "--run", run, "--qrels", qrels, "--shortlist", 3, "--format", "json").json
    assert 0.2 < ours["map"] < ours["mrr"] < 1 and trec_eval(run, qrels) == pytest.approx(
        (ours["mrr"], ours["map"]), abs=1e-4
    )
    assert "already exists" in cli("evaluate", "covers", works, "--run", run).err

    against = evaluate_covers(works, shortlist=3, against=run).against
    assert (against.map, against.map_interval, against.better, against.worse) == (ours["map"], (0, 0), 0, 0)
    run.write_text("".join(line.replace(" 0 ", " Q0 ") + " 1 perfect\n" for line in qrels.read_text().splitlines()))
    done = cli("evaluate", "covers", works, "--shortlist", 3, "--against", run)
    assert f"MAP difference  {ours['map'] - 1:+.3f} (95% interval -" in done.out and "better on 0 queries" in done.out


def test_another_run_is_measured_as_trec_eval_does(tmp_path):
    random, run, qrels = np.random.default_rng(0), tmp_path / "a.run", tmp_path / "a.qrels"
    judged = [trec.Judged(f"q{n}", "work", [f"t{m}" for m in random.permutation(30)[:3]]) for n in range(20)]
    trec.write_qrels(qrels, judged)
    answers = ((one.query, m) for one in judged[1:] for m in random.permutation(30)[:20])
    run.write_text("".join(f"{query}\tQ0\tt{m}\t0\t{random.integers(5)}\ttied\n" for query, m in answers))
    assert tuple(trec.measure_run(run, judged).mean(axis=0)) == pytest.approx(trec_eval(run, qrels))
    plain = trec.read_run(run)
    run.write_text("# a comment\n" + run.read_text().replace("\n", " 0.25 extra\n") + "\n" * MOST_LINES, "utf-16")
    assert trec.read_run(run) == plain  # Neither further columns nor the limit of a list's lines stop it.
    for text, message in (
        ("q0 Q0 t1 1 high x", "line 1"),
        ("q Q0 t 1 1 x", "no true cover"),
        ("q Q0 t 1 1 x\nq Q0 t 2 0 x", "twice"),
    ):
        run.write_text(text)
        with pytest.raises(SongkinError, match=message):
            trec.measure_run(run, judged)


def test_the_keys_score_is_mir_evals():
    for true, estimated in product(KEY_NAMES, repeat=2):
        assert weighted_score(true, estimated) == mir_eval.key.weighted_score(true, estimated), (true, estimated)


def test_keys_as_people_write_them(music, tmp_path):
    spellings = {
        "F# minor": ("F#m", "f# Minor", "Gb:min", "G♭ minor", "F sharp minor", "f#", "11A"),
        "Bb major": ("Bb", "A#maj", "B-flat major", "BbM", "6B", "Bb\tmajor"),
        "B minor": ("Bm", "b", "10a"),
    }
    assert {name: {parse_key(text, "") for text in texts} for name, texts in spellings.items()} == {
        name: {name} for name in spellings
    }
    files = [shutil.copy(music / "covers" / f"song{n}.mp3", tmp_path) for n in range(2)]
    (tmp_path / "song0.key").write_text("\ufeffAm\r\n", encoding="utf-8")
    assert read_keys(tmp_path) == ({files[0]: "A minor"}, 1)
    (tmp_path / "keys.csv").write_text("File;Initial Key\nsong0.mp3;n/a\nsong1.mp3;8B\n")
    assert read_keys(tmp_path) == ({files[1]: "C major"}, 1)
    (tmp_path / "keys.csv").write_text("path,key\nsong0.mp3,H moll\n")
    with pytest.raises(SongkinError, match="line 2: 'H moll' is no key"):
        read_keys(tmp_path)
