"""Campaigns of many jobs, whose events are never gathered; docs/campaign.md describes them.

Examples
--------
>>> from cresval import campaign
>>> events = "reference/samples/w-fxfx/w-fxfx-0.hepmc.zst"
>>> round(campaign.train(events, "w.model")["gain"], 1)
1.7
>>> _ = campaign.filter("w.model", events, "kept.hepmc", job="first", ledger="ledgers/first")
>>> campaign.merge("ledgers", "merged").passed
True
>>> campaign.reweight("merged", "kept.hepmc", "final.hepmc")["entries"]["weights"]
'final'
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cresval.campaign.filtering import Filter, filter
    from cresval.campaign.merging import merge
    from cresval.campaign.reweighting import reweight
    from cresval.campaign.training import train

__all__ = ["Filter", "filter", "merge", "reweight", "train"]

# Imported on first use, so that a job loads nothing of the report.
_MODULES = {
    "Filter": "filtering",
    "filter": "filtering",
    "merge": "merging",
    "reweight": "reweighting",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'cresval.campaign' has no attribute '{name}'")
    return getattr(importlib.import_module(f"cresval.campaign.{_MODULES[name]}"), name)
