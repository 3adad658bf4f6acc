"""`songkin check`."""

from typer import Exit

from ..options import CatalogueOption, Format, FormatOption
from ..output import report, show


def check(catalogue: CatalogueOption = None, format: FormatOption = Format.table) -> None:
    """Verify everything that the catalogue stores."""
    from ...index import Catalogue

    problems = Catalogue(catalogue).check()
    report("problem", problems)
    verdict = f"{len(problems)} problem(s)" if problems else "no faults found"
    show(format, {"ok": not problems, "problems": problems}, {"Catalogue:": verdict})
    if problems:
        raise Exit(1)
