"""What a file is taken for, by the end of its name."""

_AUDIO_TYPES = """
    3gp 8mdct aac ac3 adts aif aifc aiff alac amr ape asf au avi bit caf dff dsf dts eac3 flac flv latm loas m2ts
    m4a m4b m4p m4r m4v mka mkv mov mp2 mp3 mp4 mpc mpeg mpg mxf oga ogg ogv opus rf64 shn spx tak ts tta w64
    wav wave webm wma wmv wv
"""
#: What counts as audio inside a folder. A file that is named outright is tried whatever its name.
AUDIO = frozenset(f".{name}" for name in _AUDIO_TYPES.split())
PLAYLISTS = (".m3u", ".m3u8", ".list")
TABLES = (".csv", ".tsv")
CUE_SHEET = ".cue"
