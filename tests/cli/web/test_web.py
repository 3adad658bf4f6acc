import io
import shutil
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import av
import pytest
import serving
from fastapi.testclient import TestClient
from helpers import song, write

from songkin.cli.web import guards, service
from songkin.cli.web.app import make_app
from songkin.index import Catalogue, SongkinError


@pytest.fixture
def client(catalogue):
    with TestClient(make_app(catalogue), base_url="http://127.0.0.1:8000") as opened:
        yield opened


@pytest.mark.parametrize("by", ["cover", "rhythm"])
@pytest.mark.parametrize("name", ["covers/song1.mp3", "originals/song0.m4a"])
def test_the_api_answers_as_the_command_does(client, cli, catalogue, music, tmp_path, by, name):
    copy = shutil.copy(music / name, tmp_path)  # An upload never lies at a track's own path.
    (expected,) = cli("query", copy, "--by", by, "--catalogue", catalogue.folder, "--format", "json").json
    response = client.post("/api/query", files={"file": ("../a.mp3", (music / name).read_bytes())}, data={"by": by})
    assert response.json() == expected | {"query": "../a.mp3"}


def test_bad_requests_get_a_reason_and_leave_no_file(client, tmp_path, monkeypatch):
    (tmp_path / "uploads").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "uploads"))
    for request, status, reason in [
        ({"files": {"file": ("notes.mp3", b"text" * 500_000)}}, 422, "notes.mp3: not an audio file"),
        ({"files": {"file": ("a.mp3", b"")}}, 422, "is empty"),
        ({}, 422, "send either"),
        ({"data": {"track": "nobody"}}, 404, "no track has this id"),
        ({"data": {"track": "x", "top": "0"}}, 422, "top:"),
        ({"data": {"track": "x", "start": "nan"}}, 422, "start:"),
        ({"data": {"track": "x", "duration": "nan"}}, 422, "duration:"),
        ({"data": {"track": "x", "min_probability": "inf"}}, 422, "min_probability:"),
    ]:
        response = client.post("/api/query", **request)
        assert (response.status_code, reason in response.json()["detail"]) == (status, True), response.text
    assert list((tmp_path / "uploads").iterdir()) == []


def test_an_upload_past_the_limit(client, monkeypatch):
    monkeypatch.setattr(guards, "UPLOAD_LIMIT_MB", 1)
    assert client.post("/api/query", files={"file": bytes(1_100_000)}).status_code == 413
    head = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
    unsized = iter([head, bytes(1_100_000), b"\r\n--x--\r\n"])
    assert (
        client.post(
            "/api/query", content=unsized, headers={"content-type": "multipart/form-data; boundary=x"}
        ).status_code
        == 413
    )


def test_work_beyond_the_queue_gets_503(client, catalogue, monkeypatch):
    release, entered, query, track = threading.Event(), threading.Event(), Catalogue.query, next(catalogue.tracks()).id
    client.post("/api/query", data={"track": track})

    def held(self, source, **options):
        entered.set()
        release.wait(30)
        return query(self, source, **options)

    monkeypatch.setattr(guards, "MAX_POSTS", 1)
    monkeypatch.setattr(Catalogue, "query", held)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(client.post, "/api/query", data={"track": track})
        entered.wait(30)
        second, page = client.post("/api/query", data={"track": track}), client.get("/api/stats")
        release.set()
    assert (first.result().status_code, second.status_code, page.status_code) == (200, 503, 200)
    assert client.post("/api/query", data={"track": track}).status_code == 200


def test_scans_beyond_their_queue_get_503_and_old_ones_are_forgotten(client, monkeypatch):
    release = threading.Event()

    def held(*_, **__):
        release.wait(30)
        raise SongkinError("let go")

    monkeypatch.setattr(Catalogue, "scan", held)
    monkeypatch.setattr(service, "MAX_KEPT_SCANS", 3)
    *started, refused = (client.post("/api/scans", files={"file": b"x"}) for _ in range(4))
    routes = [f"/api/scans/{response.json()['id']}" for response in started]
    assert (refused.status_code, client.get(routes[0]).status_code) == (503, 202)
    release.set()
    while client.get(routes[-1]).status_code == 202:
        time.sleep(0.01)
    client.post("/api/scans", files={"file": b"x"})
    assert [client.get(route).status_code for route in routes] == [404, 409, 409]


def test_grouping_reports_an_error_once_and_then_tries_again(client, monkeypatch):
    errors = [SongkinError("the disk is away")]

    def groups(*_, **__):
        if errors:
            raise errors.pop()
        return []

    monkeypatch.setattr(Catalogue, "groups", groups)
    while (response := client.get("/api/groups")).status_code == 202:
        time.sleep(0.01)
    assert (response.json(), when_ready(client, "/api/groups", "groups")) == ({"detail": "the disk is away"}, [])


def test_other_hosts_and_sites_are_refused(client):
    hosts = [{"host": host} for host in ("evil.example", "localhost.evil.example:8000")]
    origins = [{"origin": origin} for origin in ("http://evil.example", "null", "http://127.0.0.1:9")]
    for headers in (*hosts, *origins, {"sec-fetch-site": "cross-site"}):
        assert client.get("/api/stats", headers=headers).status_code == 403
    response = client.get("/", headers={"host": "localhost:8000", "origin": "http://localhost:8000"})
    assert (response.status_code, "default-src 'self'" in response.headers["content-security-policy"]) == (200, True)


def test_another_address_needs_a_token(cli, catalogue):
    refused = cli("serve", "--host", "0.0.0.0", "--no-token")
    assert (refused.status, "other machines" in refused.err) == (2, True)
    with TestClient(make_app(catalogue, token="open-sesame"), base_url="http://127.0.0.1") as client:
        assert {client.get(path).status_code for path in ("/", "/api/stats", "/openapi.json", "/?token=wrong")} == {401}
        assert client.get("/api/stats", headers={"authorization": "Bearer open-sesame"}).status_code == 200
        assert client.get("/?token=open-sesame").status_code == client.get("/api/stats").status_code == 200


def test_audio_by_id_with_ranges_and_conversion(client, catalogue, music, tmp_path):
    catalogue.add(write(tmp_path / "old.wma", song(5), codec="wmav2"))
    (plain,), (old,) = (client.get("/api/tracks", params={"search": word}).json() for word in ("song1", "old.wma"))
    part = client.get(f"/api/audio/{plain['id']}", headers={"range": "bytes=100-199"})
    assert (part.status_code, part.content) == (206, (music / "originals" / "song1.mp3").read_bytes()[100:200])
    with av.open(io.BytesIO(client.get(f"/api/audio/{old['id']}").content)) as converted:
        assert (converted.format.name, converted.duration / 1e6) == ("flac", pytest.approx(old["duration"], abs=0.1))
    (tmp_path / "old.wma").write_text("a secret")
    for name in (old["id"], plain["path"], "..%2F..%2Fapp.py"):
        assert client.get(f"/api/audio/{name}").status_code == 404


def test_groups_follow_the_catalogue(client, catalogue, music):
    def groups():
        for _ in range(600):
            if (response := client.get("/api/groups")).status_code != 202:
                return [sorted(track["title"] for track in group["tracks"]) for group in response.json()["groups"]]
            time.sleep(0.1)

    assert groups() == []
    Catalogue(catalogue.folder).add(music / "covers" / "song3.mp3")
    assert groups() == [["Song 3", "song3"]]


def test_the_openapi_description(client):
    described = client.get("/openapi.json").json()
    assert set(described["paths"]) > {"/api/query", "/api/audio/{id}", "/api/groups", "/api/decisions", "/api/scans"}
    assert "tempo_ratio" in described["components"]["schemas"]["CoverMatch"]["properties"]


def test_sixteen_clients_during_indexing(tmp_path):
    statuses, memory = serving.load_run(tmp_path, 128)
    assert set(statuses) <= {200, 503} and statuses[200] > 100
    assert memory[-1] < 1.3 * memory[0]


def test_the_routes_that_write_are_guarded(catalogue, music):
    first, second = (track.id for track in catalogue.tracks(limit=2))
    requests = {
        "/api/decisions": {"data": {"first": first, "second": second, "decision": "confirmed"}},
        "/api/scans": {"files": {"file": ("a.mp3", (music / "covers" / "song0.mp3").read_bytes())}},
    }
    key = {"authorization": "Bearer a-long-secret"}
    elsewhere = [{"origin": "http://elsewhere.test"}, {"origin": "null"}, {"sec-fetch-site": "cross-site"}]
    for token, allowed in ((None, {}), ("a-long-secret", key)):
        with TestClient(make_app(catalogue, token=token), base_url="http://127.0.0.1:8000") as client:
            for route, request in requests.items():
                assert {client.post(route, headers=allowed | one, **request).status_code for one in elsewhere} == {403}
                assert client.post(route, headers={"host": "lan.test"}, **request).status_code == (
                    401 if token else 403
                )
            assert catalogue.decisions() == []
            assert [client.post(route, headers=allowed, **one).status_code for route, one in requests.items()] == [
                200,
                202,
            ]
        catalogue.decide(first, second, None)


def test_a_decision_cannot_name_a_file_of_the_servers(client, catalogue, music):
    fields = {"first": str(music / "stranger.flac"), "second": next(catalogue.tracks()).id, "decision": "rejected"}
    assert (client.post("/api/decisions", data=fields).status_code, catalogue.decisions()) == (404, [])


def test_a_scan_of_bad_audio_says_why_and_leaves_no_file(client, tmp_path, monkeypatch):
    (tmp_path / "uploads").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "uploads"))
    id = client.post("/api/scans", files={"file": ("../" + "é" * 300 + ".mp3", b"text" * 99)}).json()["id"]
    while (response := client.get(f"/api/scans/{id}")).status_code == 202:
        time.sleep(0.02)
    assert (response.status_code, "é.mp3: not an audio file" in response.json()["detail"]) == (422, True)
    assert (list((tmp_path / "uploads").iterdir()), client.get("/api/scans/other").status_code) == ([], 404)


def test_a_cue_sheet_names_an_upload_as_its_user_does(client, music):
    upload = '12" 100%25.mp3', (music / "originals" / "song1.mp3").read_bytes()  # The client sends the quote as %22.
    route = f"/api/scans/{client.post('/api/scans', files={'file': upload}).json()['id']}"
    assert when_ready(client, route, "result")["query"] == upload[0]
    assert client.get(route, params={"format": "cue"}).text.startswith(f'FILE "{upload[0]}" MP3')


def test_artwork_beside_a_file_is_sent_only_if_it_is_a_picture(client, catalogue, tmp_path):
    catalogue.add(write(tmp_path / "album" / "beside.flac", song(5)), jobs=1)
    route = f"/api/artwork/{next(catalogue.tracks('beside.flac')).id}"
    (tmp_path / "album" / "cover.jpg").write_text("<svg onload='alert(1)'/>")
    assert client.get(route).status_code == 204
    (tmp_path / "album" / "Folder.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    assert client.get(route).headers["content-type"] == "image/png"


def when_ready(client, path, key):
    for _ in range(1200):
        if (response := client.get(path)).status_code == 200:
            return response.json()[key]
        time.sleep(0.1)
    pytest.fail(f"{path} is never ready")


def test_families_scans_and_artwork_follow_a_move_and_a_new_title(client, catalogue, tmp_path):
    file = write(tmp_path / "0" / "a.mp3", song(1))
    catalogue.add(file, jobs=1)
    id = next(track.id for track in catalogue.tracks() if track.path == str(file))
    scan = client.post("/api/scans", files={"file": ("a.mp3", file.read_bytes())}).json()["id"]
    (scanned,) = when_ready(client, f"/api/scans/{scan}", "result")["matches"]
    seen = {}
    for turn in "123":
        when_ready(client, "/api/groups", "groups")
        client.get("/api/library")
        file = file.parent.rename(tmp_path / turn) / file.name
        (file.parent / "cover.png").write_bytes(picture := b"\x89PNG\r\n" + turn.encode())
        other = next(catalogue.tracks("originals song1")).path
        (tmp_path / "a.csv").write_text(f"path,title\n{file},New {turn}\n{other},Other {turn}\n")
        catalogue.add(tmp_path / "a.csv", jobs=1)

        (group,) = when_ready(client, "/api/groups", "groups")
        now = {(f"New {turn}", str(file)), (f"Other {turn}", other)}
        assert {(track["title"], track["path"]) for track in group["tracks"]} == now
        (match,) = when_ready(client, f"/api/scans/{scan}", "result")["matches"]
        assert (match["title"], match["path"]) in now and match["id"] == scanned["id"]
        response = client.get(f"/api/artwork/{id}", headers=seen)
        assert (response.content, "no-cache" in response.headers["cache-control"]) == (picture, True)
        seen = {"if-none-match": response.headers["etag"]}
        assert client.get(f"/api/artwork/{id}", headers=seen).status_code == 304
