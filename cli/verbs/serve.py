"""`songkin serve`."""

import ipaddress
import re
import socket
from typing import Annotated

from typer import BadParameter, Option

from ...engine.errors import SongkinError, require
from ..options import CatalogueOption
from ..output import say


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def serve(
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes any free port.")] = 8000,
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but a loopback address needs a token.")] = "127.0.0.1",
    token: Annotated[
        str | None, Option(envvar="SONGKIN_TOKEN", metavar="SECRET", help="Ask every client for this.")
    ] = None,
    catalogue: CatalogueOption = None,
) -> None:
    """Serve a page to search, browse and review in, and a JSON API."""
    if not token and not _is_loopback(host):
        raise BadParameter(f"other machines could reach {host or 'every address'}; set SONGKIN_TOKEN or --token")
    if token and not re.fullmatch(r"[\w.~-]{8,}", token, re.ASCII):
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
        app = make_app(opened, token=token, hosts=(name,))
        say(f"Serving {opened.folder} at http://{name}:{listener.getsockname()[1]}/ (Ctrl-C stops it)")
        uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3)).run([listener])
