import ast
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT

import songkin.engine
import songkin.index

LAYERS = ["engine", "index", "cli"]


def loaded_by(code):
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], "songkin"}
    forbidden |= {"engine": {"duckdb", "typer", "rich"}, "index": {"typer", "rich"}, "cli": {"duckdb", "faiss"}}[layer]
    for path in (ROOT / layer).rglob("*.py"):
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else ()
                names = [".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            assert not {name.split(".")[0] for name in names} & forbidden, path


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from songkin.cli.main import run; run(['--help'])")
    assert "typer" in loaded and not loaded & {"numpy", "numba", "faiss", "duckdb", "av"}


def test_search_loads_neither_the_other_tools_nor_the_extras(indexed, music):
    call = f"Catalogue({str(indexed.folder)!r}).query({str(music / 'stranger.flac')!r}, shortlist=1)"
    loaded = loaded_by(f"from songkin.engine import compare, extract\nfrom songkin.index import *\n{call}")
    others = {f"songkin.engine.{name}" for name in ("analysis", "sparse", "events")}
    assert "faiss" in loaded and not loaded & {*others, "dask", "sklearn", "matplotlib", "librosa", "fastapi"}


@pytest.mark.parametrize("package", [songkin.engine, songkin.index])
def test_public_names_exist_and_are_documented(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
    assert not hasattr(package, "np")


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
