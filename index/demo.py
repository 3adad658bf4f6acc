"""The demo's data set: synthetic songs as AAC files, in Covers80's layout."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..engine.arrays import Array
from ..engine.codec.encode import write_audio
from ..engine.errors import SongkinError
from ..engine.synth import GROOVES, RATE, Style, hum, render
from .workers import MATCHING, compile_ahead, cores, parts_to_read

_TITLES = ("Amber Road", "Blue Harbour", "Cedar Lane", "Distant Bells", "Evening Tide", "First Frost")
#: What each cover changes: key, tempo as a ratio, and form.
_CHANGES = (
    (3, 1.15, "ABC"),
    (-2, 0.85, "BCA"),
    (5, 1.0, "DABC"),
    (-4, 1.25, "ABC"),
    (1, 0.9, "AB"),
    (0, 1.1, "ABBC"),
)
_HUMMED = Style(key=-2, tempo=104, form="B")
_MARKER = ".songkin-demo"
_encode = partial(write_audio, rate=RATE, codec="aac", bit_rate=64000, options={"aac_coder": "fast"})


@dataclass(frozen=True)
class Demo:
    """Where the demo's files are."""

    dataset: Path  #: the folder of the originals, the covers and their two lists
    originals: list[Path]
    covers: list[Path]
    drums: Path  #: the second original's groove, alone and at another tempo
    mix: Path  #: parts of two originals and of a cover, one after another
    hum: Path  #: the middle section of the third original, hummed lower and slower


def _write(path: Path, song: int | None, style: Style, title: str, artist: str) -> Array:
    """Render a song into a tagged file, and return its waveform."""
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = render(song, style)
    _encode(path, [samples], tags={"title": title, "artist": artist})
    return samples


def make_demo(folder: Path, *, with_mix: bool = True) -> Demo:
    """Synthesise the files into `folder`, which must be new, empty, or an earlier demo's."""
    if folder.exists() and not (folder / _MARKER).exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise SongkinError(f"{folder}: already holds other files; name a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    music = folder / "music"
    stems = [title.lower().replace(" ", "-") + ".m4a" for title in _TITLES]
    demo = Demo(
        music,
        [music / "originals" / stem for stem in stems],
        [music / "covers" / stem for stem in stems],
        folder / "drums.m4a",
        folder / "mix.m4a",
        folder / "hum.m4a",
    )
    grooves = list(GROOVES)
    with ThreadPoolExecutor(cores() + 1) as pool:
        pool.submit(compile_ahead, {MATCHING, *parts_to_read(demo.originals)})
        originals = []
        covers = []
        for song, (title, (shift, ratio, form)) in enumerate(zip(_TITLES, _CHANGES, strict=True)):
            style = Style(key=song * 5 % 7 - 3, tempo=104 + 6 * song, groove=grooves[song])
            cover = Style(
                key=style.key + shift,
                tempo=style.tempo * ratio,
                lead="strings",
                backing="pluck" if song % 2 else "organ",
                groove=grooves[song - 2],
                form=form,
                drift=0.02,
                ornament=0.15,
            )
            originals.append(pool.submit(_write, demo.originals[song], song, style, title, "Original"))
            covers.append(pool.submit(_write, demo.covers[song], song, cover, title, "Cover"))
        _write(demo.drums, None, Style(tempo=128, groove=grooves[1], form="AA"), "Disco drums", "Drum machine")
        _encode(demo.hum, [hum(2, _HUMMED)], bit_rate=48000)
        played = [job.result() for job in originals + covers]
        if with_mix:
            _encode(demo.mix, [played[2][: 25 * RATE], played[len(originals)], played[4][-20 * RATE :]])
    for name, paths in (("list1.list", demo.covers), ("list2.list", demo.originals)):
        (music / name).write_text("".join(f"{path.relative_to(music).as_posix()}\n" for path in paths))
    return demo
