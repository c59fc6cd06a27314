"""Fewer collider events to simulate, with tests of whether their distributions survive.

The names in `__all__` are the public API; docs/python.md describes them.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cresval import campaign
    from cresval.analysis.base import Analysis, Fill
    from cresval.analysis.events import Events
    from cresval.analysis.histograms import (
        Asymmetry,
        Bookable,
        Categories,
        Efficiency,
        Histogram,
        Histogram2D,
        Integers,
        Profile,
        Ratio,
    )
    from cresval.errors import CresvalError
    from cresval.pipeline.execution.resources import Resources
    from cresval.resampling.plugin import Records, Resampled, Resampler
    from cresval.resampling.resampled_stream import ResampledStream
    from cresval.study.api import (
        analyse,
        closure,
        compare,
        resample_files,
        run_scan,
        run_study,
        shrink,
    )
    from cresval.study.closure_in_memory import closure_arrays
    from cresval.study.in_memory import check_metric, resample_arrays, resample_events
    from cresval.study.results import Results
    from cresval.study.shrinking.result import Shrunk

__version__ = "0.3.0"

__all__ = [
    "Analysis",
    "Asymmetry",
    "Bookable",
    "Categories",
    "CresvalError",
    "Efficiency",
    "Events",
    "Fill",
    "Histogram",
    "Histogram2D",
    "Integers",
    "Profile",
    "Ratio",
    "Records",
    "Resampled",
    "ResampledStream",
    "Resampler",
    "Resources",
    "Results",
    "Shrunk",
    "analyse",
    "campaign",
    "check_metric",
    "closure",
    "closure_arrays",
    "compare",
    "resample_arrays",
    "resample_events",
    "resample_files",
    "run_scan",
    "run_study",
    "shrink",
]

# Imported on first use, so that `cresval --help` loads none of numba.
_MODULES = {
    "analysis.base": ("Analysis", "Fill"),
    "analysis.histograms": (
        "Asymmetry",
        "Bookable",
        "Categories",
        "Efficiency",
        "Histogram",
        "Histogram2D",
        "Integers",
        "Profile",
        "Ratio",
    ),
    "analysis.events": ("Events",),
    "errors": ("CresvalError",),
    "pipeline.execution.resources": ("Resources",),
    "resampling.resampled_stream": ("ResampledStream",),
    "resampling.plugin": ("Records", "Resampled", "Resampler"),
    "study.api": (
        "analyse",
        "closure",
        "compare",
        "resample_files",
        "run_scan",
        "run_study",
        "shrink",
    ),
    "study.closure_in_memory": ("closure_arrays",),
    "study.in_memory": ("check_metric", "resample_arrays", "resample_events"),
    "study.results": ("Results",),
    "study.shrinking.result": ("Shrunk",),
}


def __getattr__(name: str) -> Any:
    if name == "campaign":
        return importlib.import_module("cresval.campaign")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"cresval.{module}"), name)
    raise AttributeError(f"module 'cresval' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
