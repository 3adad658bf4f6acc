"""One run of `index`, from the files that were found to its report."""

import os
from collections.abc import Sequence
from dataclasses import replace

from ..results import IndexReport, OnProgress
from ..storage.records import RHYTHM_VERSION
from ..storage.store import Store
from ..storage.writing import update_vectors
from . import removal
from .discover import Discovery
from .options import Options
from .tasks import TaskRunner
from .update import Update


def with_older_rhythm(stores: Sequence[Store]) -> list[str]:
    """The files that `index --refresh` is to analyse again."""
    return [row.path for store in stores for row in store.rows() if row.rhythm_version < RHYTHM_VERSION]


def add_found(
    stores: Sequence[Store],
    found: Discovery,
    run_tasks: TaskRunner,
    options: Options,
    *,
    prune_under: Sequence[str],
    progress: OnProgress,
) -> IndexReport:
    """Store what is new or changed, prune those of `prune_under` that are folders, and update the vectors.

    The caller is the only writer.
    """
    update = Update(stores, run_tasks, options)
    report = update.run(found.entries, found.cue_sheets(), progress)
    pruned = removal.prune(stores, filter(os.path.isdir, prune_under), found.failed)
    update_vectors(stores)
    return replace(
        report,
        pruned=pruned,
        failed=(*found.failed, *report.failed),
        warnings=(*found.warnings, *report.warnings),
        passed_over=found.passed_over,
    )
