"""The verdict in words, for the terminal and the page alike."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from cresval.stats.comparison import NO_OBJECTS, ORIGINAL, Comparison
from cresval.stats.size_search import Scan, SizeScan
from cresval.stats.verdict import FALSE_ALARMS, INCONCLUSIVE, NOT_JUDGED, PASSED


@dataclass(frozen=True)
class Findings:
    status: str
    headline: str
    variants: list[tuple[str, list[str]]]  # a sentence on each, and its misses and remarks
    unjudged: dict[str, str]
    not_compared: dict[str, list[str]]  # objects, by reason


def findings(comparison: Comparison, scan: Scan | None) -> Findings:
    status, variants, unjudged = (scan or comparison).status, [], dict[str, str]()
    for name, side in comparison.variants.items():
        verdict = comparison.verdicts[name]
        said = (
            _recommendation(scan, name, scan.sizes[name])
            if scan and name in scan.sizes
            else verdict.status
        )
        details = [*map(str, verdict.misses), *verdict.remarks, *_measured(comparison, name)]
        if status != NOT_JUDGED or details:
            variants.append((f"{side.label}: {said}", details))
        unjudged |= verdict.unjudged
    headline = f"Tolerances: {comparison.tolerances}."
    if status == NOT_JUDGED:
        headline = "No tolerances are set; `tolerances:` or --max-bias 0.33 would give a verdict."
    elif comparison.status == INCONCLUSIVE:
        headline += f" {_why_inconclusive(comparison, unjudged)}"
    elif status == PASSED and unjudged:
        count = len(comparison.original.histograms)
        headline += f" {len(unjudged)} of the {count} histograms could not be judged."
    if comparison.skipped:
        headline += f" It says nothing of {comparison.skipped} histograms that were not compared."
    if comparison.no_bias_test:
        headline += f" Bias cannot be told from noise here, since {comparison.no_bias_test}."
    if scan and scan.best:
        variants.append((_best(scan, scan.best), []))
    by_reason = defaultdict(list)
    for path, reason in comparison.not_compared.items():
        by_reason[reason].append(path)
    return Findings(status, headline, variants, unjudged, dict(by_reason))


def _why_inconclusive(comparison: Comparison, unjudged: Mapping[str, str]) -> str:
    if any(own.kept for side in comparison.variants.values() for own in side.histograms.values()):
        return "Kept histograms prove nothing; book others too."
    if any(reason.startswith("too few") for reason in unjudged.values()):
        return "There are too few entries to judge by."
    return "The histograms cannot be judged." if unjudged else "No histogram was compared."


def _measured(comparison: Comparison, name: str) -> Iterator[str]:
    """What was found, also where it is no miss."""
    side, unjudged = comparison.variants[name], comparison.verdicts[name].unjudged
    biases = [
        (change.bias_figures["bias"], change.bias_figures["bias_upper"], path)
        for path, change in comparison.changes[name].items()
        if change.bias_tests and path not in unjudged and not change.after.kept
    ]
    if biases:
        yield "largest bias: {:.2f} errors, at most {:.2f}, in {}".format(*max(biases))
    if side.search and side.search.change.any():
        region, chance = side.search.worst()
        searched = f"{len(side.search):,} unbooked regions"
        if chance < FALSE_ALARMS:
            yield f"surest bias in {searched} (p = {chance:.1g}): {region}"
        else:
            yield f"no bias is seen in {searched}; {region}"
    if name in comparison.gains:
        before, after = (comparison.gains[own].records_left for own in (ORIGINAL, name))
        yield (
            f"gain {comparison.gain_factor(name):.3g}: {after:,.0f} records are left after "
            f"unweighting, against {before:,.0f} without resampling"
        )


def _best(scan: Scan, name: str) -> str:
    options = [f"--variant {shlex.quote(name)}"]
    options += [f"--max-cell-size {size:g}" for size in [scan.recommended.get(name)] if size]
    if name in scan.comparison.gains:
        options.append(f"--minweight {scan.comparison.min_weight(name)} --discard-weightless")
    return f"Best: {scan.comparison.variants[name].label}. Resample with {' '.join(options)}"


def _recommendation(scan: Scan, name: str, own: SizeScan) -> str:
    if not scan.comparison.variants[name].has_objects:
        return NO_OBJECTS
    if own.first_failing is None:
        said = (
            f"nothing limits the cell size: none fails up to {max(own.trials):g}, so these "
            "histograms cannot choose one. Check the objects' cuts, or book finer histograms"
        )
    elif own.recommended is None:
        said = f"no cell size can be recommended; the smallest tried is {min(own.trials):g}"
    else:
        limit = f"{own.first_failing:g} fails"
        fraction = own.trials[own.recommended].negative_fraction
        said = f"recommended cell size {own.recommended:g}, r₋ = {fraction:.4f} ({limit})"
    if scan.match and name != scan.match:
        size = f"size {own.matched:g}" if own.matched else "no size"
        said += f"; {size} matches r₋ = {scan.matched_fraction:.4f} of {scan.match}"
    return said
