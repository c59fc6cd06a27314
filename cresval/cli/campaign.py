"""The four steps of a campaign. Those that may write events to standard output print nothing."""

import logging
from argparse import Namespace
from pathlib import Path

from cresval import campaign
from cresval.cli import arguments

_log = logging.getLogger("cresval")


def run_campaign_train(options: Namespace) -> None:
    keys = arguments.study_keys(options)
    found = campaign.train(
        options.files, options.output, resources=arguments.resources(options), **keys
    )
    print(
        f"wrote the model {options.output}, digest {found['digest'][:12]}\n"
        f"Expect a gain of {found['gain']:.2f}.\n"
        f"The provisional weights are as precise as the pilot's {found['events']:,} events: about "
        f"{100 * found['precision']:.2g} % in a typical bin, however large the campaign. The final "
        "weights of `campaign merge` have no such limit."
    )


def run_campaign_filter(options: Namespace) -> None:
    found = campaign.filter(
        options.model, options.source, options.output, job=options.job, ledger=options.ledger
    )
    _log.info(f"kept {found['written']:,} of {found['sums']['events']:,} events")
    for side in ("generated", "kept"):
        _log.info(
            f"{side}: " + ", ".join(f"{key} {value:.10g}" for key, value in found[side].items())
        )


def run_campaign_merge(options: Namespace) -> bool:
    keys = arguments.study_keys(options)
    results = campaign.merge(
        options.ledgers, options.outdir, resources=arguments.resources(options), **keys
    )
    print(results)
    _log.info(f"tables, figures and the report are in {Path(options.outdir) / 'index.html'}")
    return results.passed


def run_campaign_reweight(options: Namespace) -> None:
    mark = campaign.reweight(options.merged, options.source, options.output)
    _log.info(f"{mark['after']['events']:,} events have their final weights")
