"""The public surface of songkin, as one line of text for each fact that a program may rely on.

At a release, ``python tests/promises/surface.py`` adds that release's facts to ``released-surface.txt``.
No line is ever taken out of that file.
"""

import csv
import dataclasses
import inspect
import io
import json
import shutil
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from enum import Enum
from pathlib import Path

import typer.main

import songkin.engine
import songkin.index
from songkin.cli.main import app, run
from songkin.cli.web.app import make_app

RECORD = Path(__file__).with_name("released-surface.txt")
SONG, COVER = "demo/music/originals/amber-road.m4a", "demo/music/covers/amber-road.m4a"
CATALOGUE = "--catalogue kept"
#: Every verb that prints a result. They run in this order, in one folder.
COMMANDS = {
    "demo": "demo demo",
    "index": f"index demo/music missing.mp3 {CATALOGUE}",
    "query": f"query {COVER} {CATALOGUE}",
    "query --by rhythm": f"query {COVER} --by rhythm {CATALOGUE}",
    "scan": f"scan {COVER} {CATALOGUE}",
    "groups": f"groups {CATALOGUE}",
    "review confirm": f"review confirm {COVER} {SONG} --note Checked {CATALOGUE}",
    "review list": f"review list {CATALOGUE}",
    "query, once decided": f"query {COVER} {CATALOGUE}",
    "list": f"list {CATALOGUE}",
    "stats": f"stats {CATALOGUE}",
    "check": f"check {CATALOGUE}",
    "rebuild": f"rebuild {CATALOGUE}",
    "export": f"export out.parquet --force {CATALOGUE}",
    "split": f"split split-{{format}} --shards 2 {CATALOGUE}",
    "remove": f"remove {SONG} --catalogue split-{{format}}",
    "compare": f"compare {COVER} {SONG}",
    "analyze": "analyze labelled/a/clip.wav --events --output labelled/a --force",
    "evaluate covers": "evaluate covers classes",
    "evaluate rhythm": "evaluate rhythm classes",
    "evaluate beats": "evaluate beats labelled",
    "evaluate tempo": "evaluate tempo labelled",
    "evaluate onsets": "evaluate onsets labelled",
    "evaluate chords": "evaluate chords labelled",
    "evaluate genre": "evaluate genre classes --repeats 1",
    "genre train": "genre train classes --model model.npz --force",
    "genre predict": "genre predict labelled/a/clip.wav --model model.npz",
    "sparse encode": "sparse encode labelled/a/clip.wav clip.8mdct --kbps 8 --force",
    "sparse decode": "sparse decode clip.8mdct out.wav --force",
    "remix scramble": "remix scramble labelled/a/clip.wav out.wav --force",
    "remix reverse": "remix reverse labelled/a/clip.wav out.wav --force",
    "remix compact": "remix compact labelled/a/clip.wav out.wav --force",
    "remix cross": "remix cross labelled/a/clip.wav labelled/a/clip.wav --output out.wav --force",
}
#: Objects whose keys are the user's labels, not ours.
KEYED_BY_DATA = {"confusion", "probabilities", "codecs", "passed_over"}


def _signature_facts(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}: argument {position} is {parameter.name}"
        else:
            yield f"{name}: takes {parameter.name}"
        if parameter.default is not parameter.empty:
            yield f"{name}: {parameter.name} defaults to {parameter.default!r}"
        else:
            yield f"{name}: requires {parameter.name}"


def _class_facts(name, cls):
    if issubclass(cls, BaseException):
        yield from (f"{name}: is a {base.__name__}" for base in cls.__mro__[1:-2])
    if inspect.isfunction(cls.__init__):
        yield from _signature_facts(name, cls)
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}: has {field.name}" for field in dataclasses.fields(cls))
    for attribute, member in inspect.getmembers(cls):
        if attribute.startswith("_") and attribute not in ("__enter__", "__exit__"):
            continue
        if isinstance(member, property):
            yield f"{name}: has {attribute}"
        elif inspect.isfunction(member) or inspect.ismethod(member):
            yield f"{name}: has {attribute}"
            if not attribute.startswith("_"):
                yield from _signature_facts(f"{name}.{attribute}", member)


def python_facts():
    for package in (songkin.engine, songkin.index):
        for name in package.__all__:
            public = getattr(package, name)
            yield f"import {package.__name__}:{name}"
            yield f"import {public.__module__}:{name}"
            yield from (_class_facts if inspect.isclass(public) else _signature_facts)(name, public)


def command_facts(command=None, name="songkin"):
    command = command or typer.main.get_command(app)
    yield f"{name}: exists"
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            labels = [f"argument {arguments.index(parameter)}"]
            kind = "takes many values" if parameter.nargs == -1 else "takes a value"
        else:
            labels = [*parameter.opts, *parameter.secondary_opts]
            kind = "is a switch" if parameter.is_flag else "repeats" if parameter.multiple else "takes a value"
        default = parameter.default.value if isinstance(parameter.default, Enum) else parameter.default
        for label in labels:
            yield f"{name}: {label} {kind}"
            if parameter in arguments[-1:]:  # The last argument may come to take many, since one is then still right.
                yield f"{name}: {label} takes a value"
            if parameter.required:
                yield f"{name}: requires {label}"
            elif isinstance(default, str | int | float):
                yield f"{name}: {label} defaults to {default!r}"
    for verb, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(subcommand, f"{name} {verb}")


def _key_facts(name, value):
    if isinstance(value, list):
        for item in value:
            yield from _key_facts(f"{name}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            if key not in KEYED_BY_DATA:
                yield from _key_facts(f"{name}.{key}", item)


def route_facts():
    from fastapi.testclient import TestClient

    with TestClient(make_app(songkin.index.Catalogue("kept")), base_url="http://localhost") as client:
        specification = client.get("/openapi.json").json()
        track = client.get("/api/tracks").json()[0]["id"]
        for route in ("/api/tracks", "/api/stats", "/api/library", "/api/decisions"):
            yield from _key_facts(f"GET {route}: JSON", client.get(route).json())
        yield from (f"GET /api/groups: JSON.{key}" for key in client.get("/api/groups").json())
        for by in ("cover", "rhythm"):
            answer = client.post("/api/query", data={"track": track, "by": by, "detail": "true"})
            yield from _key_facts(f"POST /api/query by {by}: JSON", answer.json())
    for path, operations in specification["paths"].items():
        for verb, operation in operations.items():
            route = f"{verb.upper()} {path}"
            yield f"{route}: exists"
            for parameter in operation.get("parameters", []):
                yield f"{route}: takes {parameter['name']}"
                if parameter.get("required"):
                    yield f"{route}: requires {parameter['name']}"
            for body in operation.get("requestBody", {}).get("content", {}).values():
                schema = specification["components"]["schemas"][body["schema"]["$ref"].rpartition("/")[2]]
                yield from (f"{route}: takes {field}" for field in schema["properties"])
                yield from (f"{route}: requires {field}" for field in schema.get("required", []))


def _write_clips():
    """A clip to be labelled, and two classes of four clips."""
    import wave

    from songkin.engine.synth import RATE, Style, render

    for number in range(8):
        samples = render(number, Style(groove=("rock", "disco")[number % 2], form="A"))[: 6 * RATE]
        path = Path("classes", "ab"[number % 2], f"{number}.wav")
        path.parent.mkdir(parents=True, exist_ok=True)
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, RATE, 0, "NONE", ""))
            file.writeframes((samples * 30_000).astype("<i2").tobytes())
    Path("labelled/a").mkdir(parents=True)
    shutil.copy(path, "labelled/a/clip.wav")


def _printed(line, format):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        run([*line.format(format=format).split(), "--format", format])
    assert out.getvalue(), f"{line}: {err.getvalue()}"
    return out.getvalue()


def output_facts():
    _write_clips()
    for verb, line in COMMANDS.items():
        yield from _key_facts(f"songkin {verb}: JSON", json.loads(_printed(line, "json")))
        if verb != "demo" and not verb.startswith("evaluate"):
            header = next(csv.reader(io.StringIO(_printed(line, "csv"))))
            yield from (f"songkin {verb}: CSV column {column}" for column in header)


def facts(folder):
    """Every fact. The commands write their files in `folder`."""
    with chdir(folder):
        return {*python_facts(), *command_facts(), *output_facts(), *route_facts()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        recorded = set(RECORD.read_text().splitlines()) if RECORD.exists() else set()
        RECORD.write_text("".join(f"{fact}\n" for fact in sorted(recorded | facts(temporary))))
