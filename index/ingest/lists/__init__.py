"""Files that stand for other files: playlists, tables and cue sheets. This module tells them by their extensions."""

import os

from ....engine.codec.hls import is_stream

_AUDIO_TYPES = """
    3g2 3gp 8mdct aa3 aac ac3 adts aif aifc aiff alac amr aob ape asf au avi awb bit bwf caf dff dsf dts dtshd eac3
    ec3 f4a f4v flac flv latm loas m2a m2t m2ts m4a m4b m4p m4r m4v mka mkv mlp mov mp1 mp2 mp3 mp4 mpa mpc mpeg mpg
    mpga mts mxf oga ogg ogv ogx oma opus ra rf64 rm rmvb shn snd sph spx tak thd ts tta vob voc w64 wav wave weba
    webm wma wmv wv
"""
#: What counts as audio inside a folder. A file that is named outright is tried whatever its name.
AUDIO = frozenset(f".{name}" for name in _AUDIO_TYPES.split())
#: Standard MIDI files, which count beside the audio in a folder of queries by melody.
MIDI = frozenset((".mid", ".midi", ".kar", ".rmi"))
TEXT = ".txt"
PLAYLISTS = (".m3u", ".m3u8", ".list", ".pls", ".xspf", ".xml", TEXT)
TABLES = (".csv", ".tsv")
CUE_SHEET = ".cue"
#: Lyrics, which stand for the audio file of the same name.
LRC = ".lrc"


def is_collection(path: str) -> bool:
    """Whether a path stands for several recordings. The playlist of a saved HLS stream stands for one."""
    return os.path.isdir(path) or (path.lower().endswith((*PLAYLISTS, *TABLES, CUE_SHEET)) and not is_stream(path))
