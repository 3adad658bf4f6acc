import ast
import shutil
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

LAYERS = ["engine", "index", "cli"]


def loaded_by(code):
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


#: What each part may import of the other parts of its layer.
PARTS = {
    "engine.codec": set(),
    "engine.sparse": {"engine.codec"},
    "engine.features": {"engine.codec"},
    "engine.lyrics": {"engine.codec"},
    "engine.match": {"engine.features", "engine.lyrics"},
    "engine.events": {"engine.codec", "engine.features"},
    "engine.analysis": {"engine.codec", "engine.sparse", "engine.features", "engine.events"},
    "index.storage": set(),
    "index.ingest": {"index.storage"},
    "index.search": {"index.storage"},
    "index.evaluation": {"index.storage", "index.ingest", "index.search", "index.catalogue"},
}


def imports_in(folder):
    """The file and the full name of everything that is imported under a folder of the source."""
    for path in folder.rglob("*.py"):
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else ()
                yield from ((path, ".".join(filter(None, [*base, node.module, alias.name]))) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], "songkin"}
    forbidden |= {"engine": {"duckdb", "typer", "rich"}, "index": {"typer", "rich"}, "cli": {"duckdb", "faiss"}}[layer]
    assert [found for found in imports_in(ROOT / layer) if found[1].split(".")[0] in forbidden] == []


@pytest.mark.parametrize("part", PARTS)
def test_the_parts_of_a_layer_keep_their_order(part):
    above = {*PARTS, "index.catalogue", "index.cluster"} - {part, *PARTS[part]}
    forbidden = tuple(f"{name}." for name in above if name.split(".")[0] == part.split(".")[0])
    assert [found for found in imports_in(ROOT.joinpath(*part.split("."))) if found[1].startswith(forbidden)] == []


def test_no_module_imports_itself_through_others():
    paths = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    names = {path: ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths}
    graph = {name: set() for name in names.values()}
    for path, imported in (found for layer in LAYERS for found in imports_in(ROOT / layer)):
        graph[names[path]] |= {imported if imported in graph else imported.rpartition(".")[0]} - {names[path]}
    assert len(list(TopologicalSorter(graph).static_order())) >= len(paths)  # A cycle raises an error that names it.


def test_only_storage_speaks_to_duckdb():
    users = {path.parent.name for path, name in imports_in(ROOT / "index") if name.startswith("duckdb")}
    assert users == {"storage"}


def test_the_process_that_stores_never_loads_numba(music, tmp_path):
    add = f"Catalogue({str(tmp_path)!r}).add({str(music / 'stranger.flac')!r})"
    assert "numba" not in loaded_by(f"from songkin.index import Catalogue\nassert {add}.added")


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from songkin.cli.main import run; run(['--help'])")
    assert "typer" in loaded and not loaded & {"numpy", "numba", "faiss", "duckdb", "av"}


def test_search_loads_neither_the_other_tools_nor_the_extras(indexed, music):
    call = f"Catalogue({str(indexed.folder)!r}).query({str(music / 'stranger.flac')!r}, shortlist=1)"
    loaded = loaded_by(f"from songkin.engine import compare, extract\nfrom songkin.index import *\n{call}")
    others = {f"songkin.engine.{name}" for name in ("analysis", "sparse", "events")}
    assert "faiss" in loaded and not loaded & {*others, "dask", "sklearn", "matplotlib", "librosa", "fastapi"}


def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info")
    )
    expected = {
        f"songkin/{p.relative_to(source).as_posix()}"
        for layer in LAYERS
        for p in (source / layer).rglob("*")
        if p.is_file()
    }
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_a_query_loads_only_what_it_needs(indexed, music):
    query = f"Catalogue({str(indexed.folder)!r}).query({str(music / 'covers' / 'song0.mp3')!r})"
    loaded_by(f"from songkin.index import Catalogue; {query}")  # It may compile, which loads all of numba.
    loaded = loaded_by(f"from songkin.index import Catalogue; {query}")
    others = {"scipy.fft", "scipy.linalg", "scipy.special", "faiss"}
    others |= {"songkin.engine.codec.aac", "songkin.index.ingest.run"}
    assert "songkin.engine.codec.mp3" in loaded and not loaded & others
