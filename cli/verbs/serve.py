"""`songkin serve`."""

import ipaddress
import os
import re
import secrets
import socket
from typing import Annotated

from typer import BadParameter, Option

from ...engine.errors import SongkinError, require
from ...engine.files import drafting
from ..options import CatalogueOption
from ..output import say

#: A token may hold only what is safe in a URL, a header and a cookie.
_TOKEN = re.compile(r"[\w.~-]{8,}", re.ASCII)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _stored_token() -> str:
    """The token in the user's settings folder. It is made on first use, and again if others could have read it."""
    from platformdirs import user_config_path

    path = user_config_path("songkin", appauthor=False) / "token"
    token = secrets.token_hex(24)
    try:
        is_private = path.is_file() and (os.name == "nt" or not path.stat().st_mode & 0o077)
        if is_private and _TOKEN.fullmatch(stored := path.read_text("latin-1").strip()):
            return stored
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with drafting(path) as draft:
            draft.touch(mode=0o600)
            draft.write_text(token)
    except (OSError, SongkinError):
        say(f"warning: {path}: the token cannot be kept, so the link will change at the next start")
    return token


def serve(
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="The port to listen on. 0 takes any free one.")
    ] = 8000,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="The address to listen on. By default only this machine can connect.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        Option(
            envvar="SONGKIN_TOKEN",
            metavar="SECRET",
            help="The secret that clients must send. Default: one that songkin makes and keeps for you.",
        ),
    ] = None,
    no_token: Annotated[
        bool, Option("--no-token", help="Ask for no secret, and so let in every user of this machine.")
    ] = False,
    catalogue: CatalogueOption = None,
) -> None:
    """Serve a web page for searching and reviewing, and a JSON API."""
    if no_token and token:
        raise BadParameter("give --no-token, or a token by --token or SONGKIN_TOKEN, not both")
    if no_token and not _is_loopback(host):
        raise BadParameter(f"other machines could reach {host or 'every address'}; leave out --no-token")
    if token and not _TOKEN.fullmatch(token):
        raise BadParameter("a token needs at least 8 characters, from letters, digits and . _ ~ -")
    uvicorn, *_ = (require(module, "web", "serve") for module in ("uvicorn", "fastapi", "python_multipart"))
    from ...index import Catalogue
    from ..web.app import make_app

    opened = Catalogue(catalogue)
    if opened.exists:
        opened.stats()  # A catalogue that cannot be read is an error now, not on every request.
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise SongkinError(
            f"{host} port {port}: cannot listen ({error.strerror}); choose another with --port"
        ) from None
    name = f"[{host}]" if ":" in host else host
    with listener:
        stored = None if token or no_token else _stored_token()
        app = make_app(opened, token=token or stored, hosts=(name,))
        link = f"http://{name}:{listener.getsockname()[1]}/" + (f"?token={stored}" if stored else "")
        say(f"Serving {opened.folder} at {link} (Ctrl-C stops it)")
        uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3)).run([listener])
