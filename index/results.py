"""What the catalogue returns. Everything is frozen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from ..engine.match.summary import MatchSummary
from ..engine.match.verdict import NO_MATCH, POSSIBLE
from . import tracklists

#: The steps of a decision's history. "taken back" restores the decision before the last, and "undone" leaves none.
CONFIRMED = "confirmed"
REJECTED = "rejected"
TAKEN_BACK = "taken back"
UNDONE = "undone"
#: The values of `Track.file_status`.
PRESENT = "present"
MISSING = "missing"
OFFLINE = "offline"


@dataclass(frozen=True, kw_only=True)
class Track:
    """One file in a catalogue, or one song of a file that holds several.

    Attributes:
        id: Stays the same when the file is moved, retagged or edited.
        path: Where the file was last seen.
        title, artist, album: The user's own if a table gave them, else the tags. The title falls back on the name.
        duration: Seconds.
        tempo: Beats a minute; None without a pulse.
        pulse: How clear the beat is, from 0 to 1.
        codec: FFmpeg's name for it.
        reader: "aac" or "mp3" if the features came from the bitstream, else "decoded".
        size: The file's bytes.
        bitrate: Kilobits a second.
        start: The second of the file at which the track starts. Its other times count from there.
        part_of: In a song of a file that holds several, the id of the whole file.
        stream: In a file with several audio streams, the number of this one, counted from 1.
        file_status: "present"; "missing" if the file has been deleted; or "offline" if its drive or folder is away.
            A list says what the last `Catalogue.add` found. Matches, groups and the queue look at the disk.
        fields: Text by lower-case names: the other columns of the user's tables, and else the ``isrc``, ``iswc``,
            ``composer``, ``year`` and MusicBrainz ids in the tags.

    Example:
        >>> from songkin.index import Catalogue
        >>> track = next(Catalogue("catalogue").tracks())
        >>> track.title, track.artist, track.codec
        ('Amber Road', 'Original', 'aac')
    """

    id: str
    path: str
    title: str
    artist: str | None
    album: str | None
    duration: float
    tempo: float | None
    pulse: float
    codec: str
    reader: str
    size: int = 0
    bitrate: int = 0
    start: float = 0.0
    part_of: str | None = None
    stream: int | None = None
    file_status: str = PRESENT
    fields: dict[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Problem:
    """Something to know about a file: its `path`, and a `reason` with the remedy.

    Example:
        >>> from songkin.index import Catalogue
        >>> Catalogue("catalogue").add("missing.mp3").failed
        (Problem(path='missing.mp3', reason='no such file or folder; check the path'),)
    """

    path: str
    reason: str


@dataclass(frozen=True)
class Progress:
    """How far a long job has come: `done` of `total` steps. `stored` names files that have just been written for good.

    `Catalogue.add` counts anew when it starts to transcribe, and `stage` is then "transcribing". `Catalogue.groups`
    does so when it starts "judging" its pairs.

    Example:
        >>> from songkin.index import Catalogue
        >>> Catalogue("catalogue").rebuild(progress=print)
        Progress(done=6, total=6, stored=())
    """

    done: int
    total: int
    stored: tuple[str, ...] = ()
    stage: str | None = field(default=None, repr=False)


#: What a long job calls as it goes.
OnProgress: TypeAlias = Callable[[Progress], None] | None


@dataclass(frozen=True, kw_only=True)
class IndexReport:
    """What `Catalogue.add` did.

    Attributes:
        added: Files that were analysed and stored.
        replaced: Those among `added` that took the place of an earlier analysis.
        unchanged: Files that had their track already.
        moved: Files that were recognised at a new path.
        pruned: Tracks that were dropped because their files had gone.
        songs: Tracks that were cut from files by their cue sheets or chapters.
        skipped: Files that are readable, but silent or too short.
        failed: Files that cannot be read, and folders that could not be pruned.
        warnings: Files that were stored despite damage, folders with no audio, and what became of the user's text.
        passed_over: The number of files in the folders that are not audio, by extension.
        lrc_files: The ``.lrc`` files that were read because they were new or changed.
        transcribed: Tracks that were given a transcript.
        missing, offline: Files that have been deleted, and files whose drive or folder is away. Their tracks stay.

    Example:
        >>> from songkin.index import Catalogue
        >>> report = Catalogue("catalogue").add("music/originals")
        >>> report.added, report.unchanged
        (0, 6)
    """

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    moved: int = 0
    pruned: int = 0
    songs: int = 0
    skipped: tuple[Problem, ...] = ()
    failed: tuple[Problem, ...] = ()
    warnings: tuple[Problem, ...] = ()
    passed_over: dict[str, int] = field(default_factory=dict, hash=False)
    lrc_files: int = 0
    transcribed: int = 0
    missing: int = 0
    offline: int = 0


@dataclass(frozen=True)
class PastDecision:
    """A step in the history of a `Decision`. Its `decision` may also be "taken back" or "undone".

    `by`, `time` and `note` are as there.

    Example:
        >>> from songkin.index import Catalogue
        >>> catalogue = Catalogue("overruled")
        >>> _ = catalogue.add([])
        >>> _ = catalogue.decide("drums.m4a", "hum.m4a", "confirmed", by="Licensing")
        >>> [(past.decision, past.by) for past in catalogue.decide("drums.m4a", "hum.m4a", "rejected").history]
        [('confirmed', 'Licensing')]
    """

    decision: str
    by: str | None
    time: str
    note: str | None


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What a user has decided about two tracks.

    Attributes:
        decision: "confirmed" if they are the same song, else "rejected". It is "undone" only where those are asked for.
        first, second: Their ids. A file from outside the catalogue is ``file:`` and a hash of its bytes. In a row of
            a scan, ``#t=`` and a second of that file follow.
        first_title, first_artist, second_title, second_artist: As they are now, or else as they were then.
        first_path, second_path: None unless the catalogue has a track with that id.
        time: When it was decided, in UTC, as ISO 8601.
        note: The user's own.
        by: Who decided, if they gave a name.
        history: All other steps about the pair, the oldest first. If it has been restored, it is among them.
        state: Stands for this decision with this note; see ``seen`` in `Catalogue.decide`.
        first_file_status, second_file_status: As in `Track`, or None.

    Example:
        >>> from songkin.index import Catalogue
        >>> catalogue = Catalogue("reviewed")
        >>> _ = catalogue.add("music/originals/cedar-lane.m4a")
        >>> made = catalogue.decide("drums.m4a", next(catalogue.tracks()), "rejected", note="Only drums.")
        >>> made.decision, made.first_title, made.second_title
        ('rejected', 'drums.m4a', 'Cedar Lane')
    """

    decision: str
    first: str
    first_title: str
    first_artist: str | None
    first_path: str | None
    second: str
    second_title: str
    second_artist: str | None
    second_path: str | None
    time: str
    note: str | None
    by: str | None = None
    history: tuple[PastDecision, ...] = ()
    state: str = ""
    first_file_status: str | None = None
    second_file_status: str | None = None

    def __str__(self) -> str:
        by, note = f" by {self.by}" if self.by else "", f" ({self.note})" if self.note else ""
        return f"{self.first_title} and {self.second_title}: {self.decision}{by} at {self.time}{note}"


@dataclass(frozen=True, kw_only=True)
class PendingPair:
    """Two tracks that may be the same song, about which nothing has been decided.

    Attributes:
        verdict: "same recording", "version" or "possible".
        probability, family_probability, reason: As in `CoverMatch`.
        first, second: Their ids. These, the titles, the artists, the paths and the statuses are as in `Decision`.
        first_start, first_end, second_start, second_end: The seconds of each in which the two agree.
        conflicts: The fields in which they name different works or composers.

    Example:
        >>> from songkin.index import Catalogue
        >>> catalogue = Catalogue("to-review")
        >>> _ = catalogue.add(["music/originals/amber-road.m4a", "music/covers/amber-road.m4a"])
        >>> [(pair.verdict, pair.first_title) for pair in catalogue.pending().pairs]
        [('version', 'Amber Road')]
    """

    verdict: str
    probability: float
    first: str
    first_title: str
    first_artist: str | None
    first_path: str
    first_start: float
    first_end: float
    second: str
    second_title: str
    second_artist: str | None
    second_path: str
    second_start: float
    second_end: float
    conflicts: tuple[str, ...]
    family_probability: float | None
    reason: str | None
    first_file_status: str
    second_file_status: str


@dataclass(frozen=True)
class ReviewQueue:
    """How many pairs are `left` to decide, and those `pairs` of them that were asked for, the most useful first.

    Example:
        >>> from songkin.index import Catalogue
        >>> Catalogue("catalogue").pending()  # It holds six different songs.
        ReviewQueue(left=0, pairs=())
    """

    left: int
    pairs: tuple[PendingPair, ...]


@dataclass(frozen=True, kw_only=True)
class CoverMatch(MatchSummary, Track):
    """A `Track`, and how it relates to the query. `rank` counts from 1.

    `decision` is "confirmed" or "rejected" if a user has said so. The verdict stays the search's own.

    Example:
        >>> from songkin.index import Catalogue
        >>> match = Catalogue("catalogue").query("music/covers/blue-harbour.m4a").matches[0]
        >>> match.rank, match.is_match, match.transposition, round(match.tempo_ratio, 1)
        (1, True, 2, 1.2)
    """

    rank: int
    decision: str | None = None

    @property
    def is_accepted(self) -> bool:
        """Whether it belongs in a playlist of versions: by the user's decision, or else by the verdict."""
        return self.decision == CONFIRMED if self.decision else self.is_match is not False


@dataclass(frozen=True, kw_only=True)
class RhythmMatch(Track):
    """A `Track` whose rhythm is like the query's.

    Attributes:
        rank: Counts from 1.
        score: From 0 to 1, as `Rhythm.similarity`; and less for another tempo, if a similar one is preferred.
        chance: The share of unrelated tracks whose rhythm is as near to the query's. None with a published method.
        pattern: The track's pattern: 12 bands of 60 scale coefficients.

    Example:
        >>> from songkin.index import Catalogue
        >>> match = Catalogue("catalogue").query("drums.m4a", by="rhythm").matches[0]
        >>> match.title, len(match.pattern), len(match.pattern[0])
        ('Blue Harbour', 12, 60)
    """

    rank: int
    score: float
    chance: float | None = None
    pattern: tuple[tuple[float, ...], ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class QueryResult:
    """The answer to one query.

    Attributes:
        query: The file, as it was named.
        duration: The seconds of it that were used.
        itself: The query's own entry in the catalogue, which is left out of the matches. But if the query is a copy
            of that track's file at another path, a cover query also gives it as the same recording.
        note: "no match", "possible match", "no pulse", "no words", "no tune", "speech", or None.
        warning: Damage in the query's file.
    """

    query: str
    duration: float
    itself: Track | None
    note: str | None
    warning: str | None


@dataclass(frozen=True, kw_only=True)
class CoverResult(QueryResult):
    """The answer to a cover query. `matches` holds the nearest tracks, best first, whether or not they match.

    `decisions` holds all that users have decided about the query, which is the first side of each.
    `is_lone_voice` says that the query is one unaccompanied voice, which a search by "melody" serves better.

    Example:
        >>> from songkin.index import Catalogue
        >>> result = Catalogue("catalogue").query("music/originals/amber-road.m4a", top=2)
        >>> result.itself.title, result.note, [match.is_match for match in result.matches]
        ('Amber Road', 'no match', [False, False])
    """

    matches: tuple[CoverMatch, ...]
    decisions: tuple[Decision, ...] = ()
    is_lone_voice: bool = False


@dataclass(frozen=True, kw_only=True)
class ScanResult(CoverResult):
    """The songs in a long recording. `matches` holds one for each time that a song is played, in order of time.

    Attributes:
        unmatched: The start and the end, in seconds, of each stretch of 5 seconds or more that matched nothing.
        recording: What the file is called in decisions: ``file:`` and a hash of its bytes.

    Example:
        >>> from songkin.index import Catalogue
        >>> result = Catalogue("catalogue").scan("music/originals/cedar-lane.m4a")
        >>> [(match.title, match.verdict) for match in result.matches], result.unmatched
        ([('Cedar Lane', 'same recording')], ())
    """

    unmatched: tuple[tuple[float, float], ...] = ()
    recording: str = ""

    def cue_sheet(self) -> str:
        """The text of a cue sheet to save beside the recording. Raises `SongkinError` beyond 999 tracks."""
        return tracklists.cue_sheet(self.query, self._timeline())

    def labels(self) -> str:
        """The text of a label file for Audacity: a start, an end and a name on each line."""
        return tracklists.labels(self._timeline())

    def _timeline(self) -> list[tracklists.Item]:
        """The songs and the stretches that matched nothing, in order of time. A rejected row is such a stretch."""
        kept = [one for one in self.matches if one.decision != REJECTED]
        songs = [tracklists.Item(one.query_start, one.query_end, one.title, one.artist, one.id) for one in kept]
        rejected = [(one.query_start, one.query_end) for one in self.matches if one.decision == REJECTED]
        gaps = [tracklists.Item(start, end, tracklists.UNMATCHED) for start, end in (*self.unmatched, *rejected)]
        return sorted([*songs, *gaps], key=lambda item: item[:2])


@dataclass(frozen=True, kw_only=True)
class RhythmResult(QueryResult):
    """The answer to a rhythm query.

    Attributes:
        tempo, pulse, pattern: The query's own, as in `Track` and `RhythmMatch`.
        matches: The nearest tracks, best first.

    Example:
        >>> from songkin.index import Catalogue
        >>> result = Catalogue("catalogue").query("drums.m4a", by="rhythm", top=3)
        >>> round(result.tempo), len(result.matches)
        (128, 3)
    """

    tempo: float | None
    pulse: float
    matches: tuple[RhythmMatch, ...]
    pattern: tuple[tuple[float, ...], ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class MelodyMatch(Track):
    """A `Track`, and how a hum fits its melody. Times are seconds from the start of each.

    Attributes:
        rank: Counts from 1.
        score: Higher is likelier. Chance seldom gives more than 0.
        probability: That the hum is of this track's tune, from 0 to 1.
        is_match: Whether that reaches `min_probability`.
        verdict: "match", "possible" or "no match".
        transposition: Semitones by which the track lies above the hum, from -5 to 6, in any octave.
        tempo_ratio: The track's tempo over the hum's.
        query_start, query_end, match_start, match_end: The passage in which the two agree.
        alignment: Up to 400 pairs of moments that correspond: (hum, track).
        pitches: At each of those, the hum's pitch in the track's key, and the track's melody. They are MIDI note
            numbers, or None in a pause.

    Example:
        >>> from songkin.index import Catalogue
        >>> match = Catalogue("catalogue").query("hum.m4a", by="melody").matches[0]
        >>> match.title, match.is_match, match.transposition
        ('Cedar Lane', True, 2)
    """

    rank: int
    score: float
    probability: float
    is_match: bool
    verdict: str
    transposition: int
    tempo_ratio: float
    query_start: float
    query_end: float
    match_start: float
    match_end: float
    alignment: tuple[tuple[float, float], ...] = field(repr=False)
    pitches: tuple[tuple[float | None, ...], ...] = field(repr=False)

    @property
    def is_accepted(self) -> bool:
        """Whether it belongs in a playlist of the tune's recordings."""
        return self.is_match


def note_of(matches: Sequence[CoverMatch | MelodyMatch]) -> str | None:
    """The `note` of an answer with these `matches`. A user's decision counts for more than a verdict."""
    if any(match.is_accepted for match in matches):
        return None
    has_possible = any(match.verdict == POSSIBLE and not getattr(match, "decision", None) for match in matches)
    return "possible match" if has_possible else NO_MATCH


@dataclass(frozen=True, kw_only=True)
class MelodyResult(QueryResult):
    """The answer to a query by melody. `matches` holds the nearest tracks, best first, whether or not they match.

    It is empty if the `note` is "no tune" or "speech".

    Example:
        >>> from songkin.index import Catalogue
        >>> Catalogue("catalogue").query("drums.m4a", by="melody").note
        'no tune'
    """

    matches: tuple[MelodyMatch, ...]


@dataclass(frozen=True, kw_only=True)
class WordsMatch(Track):
    """A `Track` whose words hold a line, or nearly so.

    Attributes:
        rank: Counts from 1.
        score: 1 if every letter agrees, less the share of the letters that had to be changed.
        line: The track's own words there.
        match_start, match_end: The seconds of the track in which they are sung. None if its words have no times.
        words_from: "tags", "lrc" or "transcript".

    Example:
        >>> from pathlib import Path
        >>> from songkin.index import Catalogue
        >>> _ = Path("drums.lrc").write_text("[00:04.00]The copper lantern swings above the harbour wall")
        >>> catalogue = Catalogue("worded")
        >>> _ = catalogue.add("drums.m4a")
        >>> match = catalogue.query("copper lanterns swing over the harbor", by="words").matches[0]
        >>> match.line, match.match_start, match.words_from
        ('The copper lantern swings above the harbour wall', 4.0, 'lrc')
    """

    rank: int
    score: float
    line: str
    match_start: float | None
    match_end: float | None
    words_from: str


@dataclass(frozen=True, kw_only=True)
class WordsResult(QueryResult):
    """The answer to a query by words, which are its `query`. `matches` holds only tracks that have them, best first.

    Its `note` is "no words" if no track of the catalogue has any.

    Example:
        >>> from songkin.index import Catalogue
        >>> Catalogue("catalogue").query("a line as I remember it", by="words").note
        'no words'
    """

    matches: tuple[WordsMatch, ...]


@dataclass(frozen=True)
class GroupLink:
    """Why two tracks, with the ids `first` and `second`, are in one group.

    `verdict`, `probability` and `family_probability` are as in `CoverMatch`. `decision` is "confirmed" if a user has
    said so, and changes none of those.

    Example:
        >>> from songkin.index import Catalogue
        >>> catalogue = Catalogue("linked")
        >>> _ = catalogue.add(["music/originals/amber-road.m4a", "music/covers/amber-road.m4a"])
        >>> [(link.verdict, link.probability > 0.99) for link in catalogue.groups()[0].links]
        [('version', True)]
    """

    first: str
    second: str
    verdict: str
    probability: float
    decision: str | None = None
    family_probability: float | None = None


@dataclass(frozen=True, kw_only=True)
class ContainedTrack(Track):
    """A `Track` that is heard in an album, a mix or a medley.

    Attributes:
        within: The id of the track that contains it.
        within_start, within_end: The seconds of that track in which the two agree.
        verdict, probability: As in `CoverMatch`.

    Example:
        >>> from songkin.index import Catalogue
        >>> [(song.title, song.within_start) for group in Catalogue("catalogue").groups() for song in group.contains]
        []
    """

    within: str
    within_start: float
    within_end: float
    verdict: str
    probability: float


@dataclass(frozen=True)
class Group:
    """Versions of one song; or an album, a mix or a medley, which is never in the group of a song that it contains.

    Attributes:
        recordings: Each tuple holds the copies of one recording.
        links: The matches that hold the group together.
        contains: The tracks that are heard in a part of one of the group's own, in order of time.
        conflicts: The fields in which its tracks name different works or composers.

    Example:
        >>> from songkin.index import Catalogue
        >>> catalogue = Catalogue("grouped")
        >>> _ = catalogue.add(["music/originals/amber-road.m4a", "music/covers/amber-road.m4a"])
        >>> (group,) = catalogue.groups()
        >>> sorted(copies[0].artist for copies in group.recordings)
        ['Cover', 'Original']
    """

    recordings: tuple[tuple[Track, ...], ...]
    links: tuple[GroupLink, ...] = ()
    contains: tuple[ContainedTrack, ...] = ()
    conflicts: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Stats:
    """What a catalogue holds.

    Attributes:
        catalogue: Its folder.
        format_version: Of its database.
        method: The name of the method that its features were made with.
        shards, tracks: How many it has.
        duration: The seconds of all tracks.
        readers, codecs: The number of tracks with each.
        skipped, failed: The number of files that are remembered as such.
        vector_index: "exact", "compressed" or "none".
        bytes: Its size on the disk.
        outdated: The number of tracks that lack a stored feature, or have an older version of one. `Catalogue.rescan`
            makes those.
        features: The number of tracks that have each stored feature.
        words: The number of tracks whose words are from "tags", from an "lrc" file or from a "transcript"; of those
            that are "unsung", by their transcript; and of those that are "waiting" for one.
        lyrics_model: The model that was last chosen to transcribe with.
        transcribes: Whether `Catalogue.add` transcribes without being asked again.
        sources: The folders and lists that `Catalogue.rescan` goes over.

    Example:
        >>> from songkin.index import Catalogue
        >>> stats = Catalogue("catalogue").stats()
        >>> stats.tracks, stats.codecs
        (6, {'aac': 6})
    """

    catalogue: str
    format_version: int
    method: str
    shards: int
    tracks: int
    duration: float
    readers: dict[str, int]
    codecs: dict[str, int]
    skipped: int
    failed: int
    vector_index: str
    bytes: int
    outdated: int = 0
    features: dict[str, int] = field(default_factory=dict, hash=False)
    words: dict[str, int] = field(default_factory=dict, hash=False)
    lyrics_model: str | None = None
    transcribes: bool = False
    sources: tuple[str, ...] = ()
