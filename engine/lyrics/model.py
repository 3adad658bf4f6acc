"""Whisper's files: downloaded once, converted once, and kept in the user's cache. Importing this needs no extra."""

import hashlib
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from ..errors import SongkinError, require
from ..files import move_into_place

DEFAULT_MODEL = "openai/whisper-base"
#: The version of a converted model. It is in the folder's name, so that several releases can share one cache.
_VERSION = 1
#: The files of a model that CTranslate2 can load.
_CONVERTED_FILES = ("config.json", "tokenizer.json", "model.bin", "vocabulary.*")
#: The files to download, of a model in either layout.
_DOWNLOADED_FILES = [*_CONVERTED_FILES, "generation_config.json", "model.safetensors", "model-*-of-*.safetensors"]
_HUB_TIMEOUT_SECONDS = 10
_NAME_A_MODEL = f"name a Whisper model's folder, or one on Hugging Face such as {DEFAULT_MODEL}"


def prepare(name: str) -> Path:
    """The folder of a Whisper model as CTranslate2 reads it. Only the first call downloads or converts anything.

    Converted models are kept in the folder that ``SONGKIN_MODELS`` names, or else in the user's cache.

    Args:
        name: A name on Hugging Face, or a folder. Either may have Hugging Face's layout, or be converted already.

    Raises:
        SongkinError: The extra is missing, or the model cannot be downloaded, read or stored.
    """
    for module in ("ctranslate2", "faster_whisper", "safetensors"):
        require(module, "lyrics", "transcribing")
    folder = Path(name)
    if _is_converted(folder):
        return folder
    if os.path.isdir(folder):
        # The user's own weights may change, and are then converted again.
        weights = sorted(filter(Path.exists, folder.glob("*.safetensors")))
        stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in weights]
        key = "folder-" + hashlib.sha256(ascii((str(folder.resolve()), stamps)).encode()).hexdigest()[:16]
    elif re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name, re.ASCII):
        key = name.replace("/", "--")
    else:
        raise SongkinError(f"{name}: no such folder; {_NAME_A_MODEL}")

    cache = Path(os.environ.get("SONGKIN_MODELS") or user_cache_path("songkin", appauthor=False) / "models")
    target = cache / f"{key}-v{_VERSION}"
    try:
        if not _is_converted(target):  # A cache that has the model need not be writable.
            with FileLock(f"{target}.lock"):
                if not _is_converted(target):  # Another process may have made it while this one waited.
                    _convert(name, folder if folder.is_dir() else _download(name), target)
    except OSError as error:
        remedy = "check its permissions and its free space, or set SONGKIN_MODELS to another folder"
        raise SongkinError(f"{cache}: cannot be written ({error.strerror}); {remedy}") from None
    return target


def _is_converted(folder: Path) -> bool:
    return os.path.isdir(folder) and all(any(folder.glob(pattern)) for pattern in _CONVERTED_FILES)


def _download(name: str) -> Path:
    """The folder of the model `name` in Hugging Face's own cache. It is downloaded if it is not there."""
    import huggingface_hub as hub

    try:
        hub.model_info(name, timeout=_HUB_TIMEOUT_SECONDS)  # Without a network, a download takes minutes to fail.
        return Path(hub.snapshot_download(name, allow_patterns=_DOWNLOADED_FILES))
    except hub.errors.RepositoryNotFoundError:
        problem = f"no such folder, and no public model on Hugging Face; {_NAME_A_MODEL}"
    except Exception as error:  # The errors of the network differ from one release of the library to the next.
        remedy = "connect to the network once, or pass --lyrics-model a folder that holds the model"
        cause = getattr(error, "strerror", None) or type(error).__name__
        problem = f"cannot be fetched from Hugging Face ({cause}); {remedy}"
    with suppress(OSError):  # Another program may have downloaded it.
        return Path(hub.snapshot_download(name, allow_patterns=_DOWNLOADED_FILES, local_files_only=True))
    raise SongkinError(f"{name}: {problem}")


def _convert(name: str, source: Path, target: Path) -> None:
    """Convert the model in the folder `source`. `target` appears whole or not at all. The caller holds its lock."""
    from .conversion import converted

    draft = Path(f"{target}.draft")
    for leftover in (draft, target):
        shutil.rmtree(leftover, ignore_errors=True)
    if _is_converted(source):
        shutil.copytree(source, draft)
    else:
        try:
            spec = converted(source)
        except Exception:
            needs = "config.json, tokenizer.json and model.safetensors in 16- or 32-bit floats"
            raise SongkinError(f"{name}: it is damaged, or lacks one of {needs}; {_NAME_A_MODEL}") from None
        draft.mkdir()
        spec.save(str(draft))
        shutil.copyfile(source / "tokenizer.json", draft / "tokenizer.json")
    for path in filter(Path.is_file, draft.iterdir()):
        with open(path, "rb+") as file:
            os.fsync(file.fileno())
    move_into_place(draft, target)
