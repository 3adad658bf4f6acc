import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from singing import tiny_model

from songkin.engine.errors import SongkinError
from songkin.engine.lyrics import model


@pytest.fixture
def published():
    """The tests' model in Hugging Face's layout."""
    return model._download(tiny_model())


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SONGKIN_MODELS", str(tmp_path / "models"))
    return tmp_path / "models"


@pytest.fixture
def no_network(monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)


@pytest.fixture
def nothing_downloaded(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))


def test_importing_loads_no_extra():
    code = "import sys, songkin.engine.lyrics.model, songkin.engine.lyrics.transcriber; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "songkin.engine.lyrics.model" in loaded and not loaded & {"ctranslate2", "huggingface_hub", "tokenizers"}


def test_without_the_extra_one_line_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ctranslate2", None)
    with pytest.raises(SongkinError, match=r'^transcribing needs the lyrics extra .*"songkin\[lyrics\]"$'):
        model.prepare(model.DEFAULT_MODEL)


def test_without_network_or_model_one_line_says_what_to_do(no_network, nothing_downloaded, empty_cache):
    with pytest.raises(SongkinError, match=r"^openai/whisper-base: cannot be fetched .*; connect .* a folder .*$"):
        model.prepare(model.DEFAULT_MODEL)


def test_a_converted_model_needs_no_network_and_is_taken_as_a_folder(published, no_network, nothing_downloaded):
    folder = model.prepare(tiny_model())
    assert folder.name == "openai--whisper-tiny-v1"  # As earlier releases have named it.
    assert model.prepare(str(folder)) == folder


def test_a_model_that_is_downloaded_already_needs_no_network(published, no_network):
    assert model._download(tiny_model()) == published


def test_a_model_that_its_publisher_has_converted_is_kept_as_it_is(empty_cache, tmp_path, monkeypatch):
    names = {"config.json", "tokenizer.json", "model.bin", "vocabulary.txt"}
    (downloaded := tmp_path / "downloaded").mkdir()
    for name in names:
        (downloaded / name).write_text(name)
    monkeypatch.setattr(model, "_download", lambda name: downloaded)
    folder = model.prepare("somebody/converted")
    assert folder.parent == empty_cache and {file.read_text() for file in folder.iterdir()} == names


def test_a_folder_is_converted_once_however_many_ask_and_after_a_crash(published, empty_cache, monkeypatch):
    from songkin.engine.lyrics import conversion

    calls, converted = [], conversion.converted

    def crash(draft):
        Path(draft, "model.bin").write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(conversion, "converted", lambda folder: SimpleNamespace(save=crash))
    with pytest.raises(KeyboardInterrupt):
        model.prepare(str(published))

    monkeypatch.setattr(conversion, "converted", lambda folder: calls.append(folder) or converted(folder))
    with ThreadPoolExecutor(3) as pool:
        [folder] = set(pool.map(model.prepare, [str(published)] * 3))
    assert len(calls) == 1 and [path for path in empty_cache.iterdir() if path.is_dir()] == [folder]
    assert (folder / "model.bin").stat().st_size < 0.3 * (published / "model.safetensors").stat().st_size
    languages = json.loads((published / "generation_config.json").read_bytes())["lang_to_id"]
    assert json.loads((folder / "config.json").read_bytes())["lang_ids"] == sorted(languages.values())


def test_what_is_no_model_is_refused_in_one_line(published, empty_cache, tmp_path):
    folder = tmp_path / "mine"
    with pytest.raises(SongkinError, match="mine: no such folder"):
        model.prepare(str(folder))
    folder.mkdir()
    with pytest.raises(SongkinError, match=r"mine: it is damaged, or lacks one of config\.json"):
        model.prepare(str(folder))
    for name in ("config.json", "tokenizer.json"):
        shutil.copyfile(published / name, folder / name)
    (folder / "model.safetensors").write_bytes(b"not weights")
    with pytest.raises(SongkinError, match="mine: it is damaged"):
        model.prepare(str(folder))


def test_a_cache_that_cannot_be_written_is_named(published, empty_cache):
    empty_cache.write_text("a file, where a folder should be")
    with pytest.raises(SongkinError, match=r"models: cannot be written .*SONGKIN_MODELS"):
        model.prepare(os.fspath(published))
