"""Opening any kind of audio, and choosing the quickest reader for it.

===========  ==========================================================================================================
Reader       Files
===========  ==========================================================================================================
``aac``      AAC-LC and the core of HE-AAC, mono or stereo, in MP4, Matroska or ADTS
``mp3``      MPEG-1, 2 and 2.5 Layer III in a raw stream
``decoded``  All else that FFmpeg decodes, and ``.8mdct``. Also free-format MP3, LATM, xHE-AAC, more than two channels,
             streams that change their format midway, and stereo in which one channel is inverted.
===========  ==========================================================================================================

All three give the same features, from the mean of the channels. If two channels cancel, they are subtracted instead.
"""

from collections.abc import Callable
from typing import TypeVar

from .codec.container import Container, StreamContainer, open_regular_file
from .codec.decoder import DecodedReader, Decoder, Mixer
from .codec.hls import SavedStream, is_stream
from .codec.spectra import NotSupportedError, Reader
from .codec.structure import SPARSE_MAGIC
from .errors import AudioError, FileAccessError, PathLike

T = TypeVar("T")
#: With more of its frames dropped than this, a file may use a coding tool that our readers lack, so FFmpeg gets a try.
_MOST_DAMAGED_SHARE = 0.25
#: A mix under this mean square, 30 dB below full scale, may be faint because one channel is inverted.
_FAINT_MEAN_SQUARE = 1e-3
#: To find that out, its start is decoded until a sample is this large,
_TELLING_PEAK = 0.05
#: but for no more than this.
_POLARITY_SECONDS = 30


def _open_hls(path: PathLike, stream: int | None) -> Container:
    """Open the first variant of a saved HLS stream that has sound. If none has, the error is that of the first."""
    errors = []
    for variant in SavedStream(path).variants:
        try:
            return StreamContainer(path, variant, stream)
        except AudioError as error:
            errors.append(error)
    raise errors[0]


def open_container(path: PathLike, stream: int | None = None) -> Container:
    """Open any audio file or saved HLS stream, at its main audio stream or at number `stream`, counted from 1."""
    if is_stream(path):
        return _open_hls(path, stream)
    with open_regular_file(path) as file:
        if file.read(len(SPARSE_MAGIC)) != SPARSE_MAGIC:
            return Container(path, stream)
    from .sparse.file import SparseContainer  # Only such a file makes search load the sparse codec.

    return SparseContainer(path)


def _warning(truncated: bool, damaged: int, seconds: float) -> str | None:
    if truncated:
        return f"the file is truncated after {seconds:.1f} s; copy or download it again"
    return f"{damaged} damaged frame{'s were' if damaged > 1 else ' was'} dropped" if damaged else None


def damage(reader: Reader) -> str | None:
    """What was wrong with the file that `reader` has read, if anything."""
    return reader.warning or _warning(reader.truncated, reader.damaged, reader.seconds)


def damage_in(container: Container, seconds: float) -> str | None:
    """What was wrong with a `container` that has been decoded to `seconds` of audio, if anything."""
    return container.warning or _warning(container.ends_early(seconds), container.damaged, seconds)


def bitstream_reader(container: Container) -> Reader:
    """The reader of the file's own coefficients. Raises `NotSupportedError` if there is none."""
    if container.codec == "aac":
        from .codec.aac import AdtsReader, PackagedAacReader  # Each reader builds its tables when it is imported.

        return AdtsReader(container.file) if container.format == "aac" else PackagedAacReader(container)
    if container.codec == "mp3" and container.format == "mp3":
        from .codec.mp3 import Mp3Reader

        return Mp3Reader(container.file)
    raise NotSupportedError


def _cancels(reader: Reader, container: Container) -> bool:
    """Whether the mix that a bitstream reader has given is faint because one channel is inverted."""
    is_faint = reader.energy < _FAINT_MEAN_SQUARE * reader.frames * reader.frame_size
    if not is_faint or container.stream.codec_context.layout.nb_channels != 2:
        return False
    with open_container(container.path, container.stream_number) as again:
        mixer = Mixer()
        decoder = Decoder(again)
        for piece in decoder:
            mixer(piece)
            if piece.max() > _TELLING_PEAK or decoder.samples > _POLARITY_SECONDS * decoder.rate:
                break
    return mixer.is_inverted


def read_audio(path: PathLike, use: Callable[[Container, Reader], T], stream: int | None = None) -> T:
    """Return ``use(container, reader)``, with a bitstream reader if one can read the file, else the decoder.

    `use` is called anew if the first reader gives up midway.
    """
    try:
        with open_container(path, stream) as container:
            try:
                reader = bitstream_reader(container)
                reader.warning = container.warning
                result = use(container, reader)
                is_readable = reader.frames and reader.damaged <= _MOST_DAMAGED_SHARE * reader.frames
                if is_readable and not _cancels(reader, container):
                    return result
            except NotSupportedError:
                pass
        with open_container(path, stream) as container:
            return use(container, DecodedReader(container))
    except OSError as error:
        raise FileAccessError(path, f"reading failed ({error.strerror}); check the drive") from None
