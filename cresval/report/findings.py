"""The verdict in words, for the terminal and the page alike."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from cresval.stats.comparison import NO_OBJECTS, ORIGINAL, Comparison
from cresval.stats.size_search import Scan, SizeScan
from cresval.stats.verdict import FALSE_ALARMS, INCONCLUSIVE, NOT_JUDGED, PASSED


@dataclass(frozen=True)
class Findings:
    status: str
    headline: str
    inputs: list[str]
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
        size = f" at size {side.max_cell_size:g}" if side.max_cell_size and not scan else ""
        # A histogram's table has its other misses.
        firsts = {own.histogram or str(own): own for own in reversed(verdict.misses)}
        missed = [f"missed: {own}" for own in verdict.misses if own in firsts.values()]
        details = [*_measured(comparison, name), *missed]
        said = f": {said}" * (status != NOT_JUDGED)
        variants.append((f"{side.label}{size}{said}", details + verdict.remarks))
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
    return Findings(status, headline, _inputs(comparison), variants, unjudged, dict(by_reason))


def _inputs(comparison: Comparison) -> list[str]:
    by_role = defaultdict(list)
    for own in comparison.provenance["inputs"]:
        by_role[own["role"]].append(Path(own["path"]))
    lines = []
    for (role, paths), side in zip(by_role.items(), comparison.sides.values(), strict=False):
        where = Path(*paths[0].parts[-2:])
        more = f" and {len(paths) - 1:,} more" * (len(paths) > 1)
        sizes = (
            f", {side.sums.records:,} records in {side.sums.events:,} events" if side.sums else ""
        )
        lines.append(f"{role}: {where}{more}{sizes}")
    return lines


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
    if (before := comparison.original.sums) and side.sums:
        said = f"r₋ {before.negative_fraction:.4f} → {side.sums.negative_fraction:.4f}"
        if name in comparison.gains:
            old, new = (comparison.gains[own].records_left for own in (ORIGINAL, name))
            said += f"; gain {comparison.gain_factor(name):.3g}"
            said += f" ({old:,.0f} → {new:,.0f} records to simulate)"
        yield said
    if biases:
        yield "worst histogram: {2}, bias {0:.2f} errors, at most {1:.2f}".format(*max(biases))
    elif (chi2 := comparison.worst(name, "chi2_per_dof")) > 0:
        changes = comparison.changes[name].items()
        path = next(path for path, own in changes if own.measures["chi2_per_dof"] == chi2)
        yield f"worst histogram: {path}, χ²/dof {chi2:.3g}"
    is_a_miss = any(own.histogram is None and own.place for own in comparison.verdicts[name].misses)
    if side.search and side.search.change.any() and not is_a_miss:
        region, chance = side.search.worst()
        searched = f"{len(side.search):,} unbooked regions"
        if chance < FALSE_ALARMS:
            yield f"surest bias in {searched} (p = {chance:.1g}): {region}"
        else:
            yield f"no bias is seen in {searched}"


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
