"""Writing tracks as an M3U playlist."""

from collections.abc import Iterable
from pathlib import Path

from ..engine.errors import logger
from .results import MISSING, Track
from .tracklists import artist_and_title, one_line


def left_out(count: int, kind: str) -> str:
    """Warn that a playlist lacks `count` tracks of some `kind`, and give a comment that says so; empty for none."""
    if not count:
        return ""
    logger.warning(f"the playlist leaves out {count} {kind}")
    return f"# Left out: {count} {kind}\n"


def playlist(tracks: Iterable[Track]) -> str:
    """The text of an M3U playlist of some tracks or matches, each once. Save it as UTF-8.

    A song of an album in one file has its start and its end in the options that VLC reads. Missing files are
    left out, and a comment counts them.

    Example:
        >>> from songkin.index import Catalogue, playlist
        >>> playlist(Catalogue("catalogue").tracks("amber")).splitlines()[1].partition(",")[2]
        'Original - Amber Road'
    """
    lines = ["#EXTM3U"]
    distinct = {track.id: track for track in tracks}.values()
    playable = [track for track in distinct if track.file_status != MISSING]
    for track in playable:
        lines.append(f"#EXTINF:{round(track.duration)},{artist_and_title(track)}")
        if track.part_of:
            lines.append(f"#EXTVLCOPT:start-time={track.start:.2f}")
            lines.append(f"#EXTVLCOPT:stop-time={track.start + track.duration:.2f}")
        is_plain = track.path == one_line(track.path).strip()  # Any other path would not survive on a line of its own.
        lines.append(track.path if is_plain else Path(track.path).as_uri())
    return "".join(f"{line}\n" for line in lines) + left_out(len(distinct) - len(playable), "missing file(s)")
