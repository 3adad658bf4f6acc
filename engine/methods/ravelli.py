"""A baseline of Chang, Hsieh and Chang (2014): chroma after Ravelli et al., blind to window switching."""

from ..settings import ChangSettings
from .chang import ChangMethod

# By table 9 of Chang et al., this baseline does best with segments of a fixed size.
METHOD = ChangMethod(ChangSettings(above_mean_only=False, short_frames="as long", bridged_run=0, segment_sizes=(7, 7)))
