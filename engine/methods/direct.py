"""A baseline of Chang, Hsieh and Chang (2014): their direct chord transformation, before its enhancements."""

from ..settings import ChangSettings
from .chang import ChangMethod

METHOD = ChangMethod(ChangSettings(short_frames="sum", bridged_run=0))
