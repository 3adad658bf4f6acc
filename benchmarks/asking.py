"""Times warm queries, in any release: ``python benchmarks/asking.py CATALOGUE cover|rhythm FILE ...``.

It prints JSON: for each file its seconds, its processor seconds, and the path and `is_match` of each result.
"""

import json
import sys
import time

from songkin.index import Catalogue


def main() -> None:
    """Use nothing but the public API."""
    folder, by, *files = sys.argv[1:]
    catalogue, answers = Catalogue(folder), []
    catalogue.query(files[0], by=by)
    for file in files:
        started, used = time.perf_counter(), time.process_time()
        matches = catalogue.query(file, by=by).matches
        lines = [(match.path, getattr(match, "is_match", None)) for match in matches]
        answers.append((time.perf_counter() - started, time.process_time() - used, lines))
    print(json.dumps(answers))


if __name__ == "__main__":
    main()
