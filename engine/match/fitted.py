"""Every fitted number of the default method. ``python -m training.all verdict`` writes them to ``fitted.json``."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .calibration import NullModel

FILE = Path(__file__).with_name("fitted.json")


@dataclass(frozen=True, kw_only=True)
class OddsModel:
    """From a score to the odds of a match. ``background.py`` and ``verdict.py`` explain the terms.

    Most are in units of score.
    """

    tracks: int  #: the size of the catalogue that it was fitted to
    background: float  #: of an ordinary song in that catalogue
    spread: float  #: the standard deviation of the backgrounds there
    growth: float  #: what a background gains when the catalogue grows by a factor of e
    least_background: float  #: music seldom has a lower one, so a lower one counts as this
    even_score: float  #: the standing at which a match is as likely as not
    scale: float  #: the rise in standing that multiplies the odds by e
    even_kinship: float  #: the kinship up to which a third track adds nothing
    kin_weight: float  #: what each unit of kinship above that adds to the standing


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """The fitted models that turn alignment totals into standard scores, those into one score, and that into odds."""

    trial_null: NullModel  #: of one trial, however many segments are averaged
    view_nulls: dict[str, NullModel]  #: of each view's alignment in the best trial
    score_weights: dict[str, float]  #: of the terms in ``evidence.py``
    odds: OddsModel


@cache
def fitted(file: str | None = None) -> Fitted:
    """The numbers that songkin ships with, or those in another `file` of the same form."""
    data = json.loads(Path(file or FILE).read_text())
    return Fitted(
        trial_null=NullModel(*data["trial_null"]),
        view_nulls={view: NullModel(*weights) for view, weights in data["view_nulls"].items()},
        score_weights=data["score_weights"],
        odds=OddsModel(**data["odds"]),
    )
