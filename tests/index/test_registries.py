"""A stored feature and a search are each one file and one line: the recipes in CONTRIBUTING.md, followed in a copy."""

import csv
import io
import json
import os
import re
import shutil
import subprocess
import sys

import duckdb
import numpy as np
import pytest
from helpers import ROOT, song, write

from songkin.index import Catalogue, SongkinError

_API = """
import json, sys
from fastapi.testclient import TestClient
from songkin.cli.web.app import make_app
from songkin.index import Catalogue
catalogue, file = Catalogue(sys.argv[1]), sys.argv[2]
with TestClient(make_app(catalogue), base_url="http://localhost") as client:
    def ask(**fields):
        return client.post("/api/query", files={"file": open(file, "rb")}, data=fields)
    answers = [ask(by="profile", top=2).json(), ask(least_cosine=0.5).json(), client.get("/api/searches").json()]
print(json.dumps([*answers, [match.title for match in catalogue.query(file, by="profile", top=2).matches]]))
"""


@pytest.fixture
def source(tmp_path):
    """A copy of the source in which both recipes have been followed. The engine and its kernels are shared."""
    copy, guide = tmp_path / "source" / "songkin", (ROOT / "CONTRIBUTING.md").read_text()
    for layer in ("index", "cli"):
        shutil.copytree(ROOT / layer, copy / layer)
    files = re.findall(r"```python\n# (index/\S+)\n(.*?)```", guide, re.DOTALL)
    lines = re.findall(r"Add the line `(.*?)` to `_REGISTRY` in `(.*?)`", guide)
    for (name, text), (line, registry) in zip(files, lines, strict=True):
        (copy / name).write_text(text)
        (copy / registry).write_text(
            re.sub(r"(?s)(_REGISTRY = \{.*?)\}", rf"\1{line}}}", (copy / registry).read_text())
        )
    assert len(files) == 2
    return copy


def test_a_new_feature_and_a_new_search_work_everywhere(source, music, tmp_path):
    def python(*arguments, status=0):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(source.parent), *filter(None, sys.path)])}
        done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, env=environment)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    def songkin(*arguments, format="json", status=0):
        printed = python("-m", "songkin.cli", *arguments, "--catalogue", folder, "--format", format, status=status)
        return json.loads(printed) if format == "json" and not status else printed

    def by_profile(query, *options):
        return [match["title"] for match in songkin("query", query, "--by", "profile", *options)[0]["matches"]]

    folder, query = tmp_path / "catalogue", write(tmp_path / "query.wav", song(2))
    album = write(tmp_path / "album.flac", np.r_[song(4), song(5)])
    album.with_suffix(".cue").write_text(
        'FILE "album.flac" WAVE\nTRACK 1 AUDIO\nINDEX 01 0:0:0\nTRACK 2 AUDIO\nINDEX 01 0:30:0'
    )
    Catalogue(folder).add([music / "originals", album], shards=2)  # These are from before the feature.
    songkin("index", music / "stranger.flac", "--jobs", 1)
    stats = songkin("stats")
    assert (stats["features"]["profile"], stats["outdated"], songkin("check")["ok"]) == (1, 6, True)
    assert by_profile(music / "originals" / "song2.flac") == ["stranger"]

    songkin("index", "--refresh")
    songkin("split", tmp_path / "split", "--shards", 3)
    folder = tmp_path / "split"
    stats = songkin("stats")
    assert (stats["features"]["profile"], stats["outdated"]) == (7, 0)
    titles = by_profile(query)
    assert (titles[0], len(titles), by_profile(query, "--least-cosine", 0.9999)) == ("Song 2", 7, ["Song 2"])
    assert (
        next(csv.DictReader(io.StringIO(songkin("query", query, "--by", "profile", format="csv"))))["title"] == "Song 2"
    )
    assert re.search(r"Song 2 .* 1\.000", songkin("query", query, "--by", "profile", format="table"))

    answer, refusal, searches, in_python = json.loads(python("-c", _API, folder, query))
    assert [match["title"] for match in answer["matches"]] == in_python == titles[:2]
    assert (refusal["detail"], searches[-1]["label"]) == ("`least_cosine` needs `by` profile", "Same key")
    songkin("export", tmp_path / "all.parquet")
    assert duckdb.read_parquet(str(tmp_path / "all.parquet")).select("len(profile)").fetchall() == [(12,)] * 7

    feature = source / "index" / "storage" / "profiles.py"
    feature.write_text(feature.read_text().replace("version = 1", "version = 20"))
    assert songkin("stats")["outdated"] == 7
    with duckdb.connect(max(folder.glob("*/catalogue.duckdb"), key=os.path.getsize)) as connection:
        connection.execute("UPDATE feature_profile SET data = 'abc'")
    assert "damaged (profile)" in songkin("check", status=1)
    assert Catalogue(folder).check() == []  # A songkin that does not know the feature leaves it alone.


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "colour"}, "by 'cover' or by 'rhythm'"),
        ({"top": 0}, "top must be from 1 to 10,000"),
        ({"by": "rhythm", "tempo_within": float("nan")}, "tempo_within must be"),
        ({"prefer_tempo": True}, "prefer_tempo needs by rhythm"),
    ],
)
def test_options_are_checked_before_any_audio_is_read(indexed, options, cause):
    with pytest.raises(SongkinError, match=cause):
        indexed.query("missing.mp3", **options)
