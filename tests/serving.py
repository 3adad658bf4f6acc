"""A real server on loopback, and a bounded load run on it: ``python tests/serving.py REQUESTS``."""

import re
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
from helpers import cover, song, write

from songkin.index import Catalogue

SONGKIN = [sys.executable, "-m", "songkin.cli"]


@contextmanager
def server(folder, *, with_token=False):
    """Its address and its process."""
    with subprocess.Popen(
        [*SONGKIN, "serve", "--port", "0", "--catalogue", folder, *([] if with_token else ["--no-token"])],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield re.search(r"http://\S+", process.stderr.readline())[0], process
        finally:
            process.send_signal(signal.SIGTERM)
            assert "Traceback" not in process.communicate(timeout=60)[1]


def resident_mb(process):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)])) / 1024


def load_run(folder, requests):
    """16 clients upload covers while another process indexes. Return the statuses and each quarter's memory."""
    Catalogue(folder / "catalogue").add([write(folder / f"song{n}.mp3", song(n)) for n in range(4)])
    covers, other = (
        [write(folder / "c.mp3", cover(n)).read_bytes() for n in range(4)],
        write(folder / "other.mp3", song(9)),
    )
    statuses, memory = Counter(), []
    with server(folder / "catalogue") as (address, process), ThreadPoolExecutor(16) as clients:

        def ask(n):
            response = httpx.post(f"{address}api/query", files={"file": covers[n % 4]}, timeout=120, trust_env=False)
            assert response.status_code != 200 or response.json()["matches"][0]["title"] == f"song{n % 4}"
            return response.status_code

        for quarter in range(4):
            for n in range(5):
                (folder / f"more-{quarter}-{n}.mp3").symlink_to(other)
            index = [
                *SONGKIN,
                "index",
                *folder.glob(f"more-{quarter}-*"),
                "--catalogue",
                folder / "catalogue",
                "--jobs",
                "1",
            ]
            with subprocess.Popen(index, stdout=subprocess.DEVNULL) as writer:
                statuses.update(clients.map(ask, range(requests // 4)))
            assert writer.returncode == 0
            memory.append(round(resident_mb(process)))
    return statuses, memory


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print("statuses: {}; megabytes after each quarter: {}".format(*load_run(Path(temporary), int(sys.argv[1]))))
