"""The verdict in words, for the terminal and the page alike."""

from collections import defaultdict
from dataclasses import dataclass

from cresval.stats.comparison import Comparison
from cresval.stats.size_search import Scan, SizeScan
from cresval.stats.verdict import INCONCLUSIVE, NOT_JUDGED, PASSED


@dataclass(frozen=True)
class Findings:
    status: str
    headline: str
    variants: list[tuple[str, list[str]]]  # a sentence on each, and its misses and remarks
    unjudged: dict[str, str]
    not_compared: dict[str, list[str]]  # objects, by reason


def findings(comparison: Comparison, scan: Scan | None) -> Findings:
    status, variants, unjudged = comparison.status, [], dict[str, str]()
    for name, side in comparison.variants.items():
        verdict = comparison.verdicts[name]
        said = (
            _recommendation(scan, name, scan.sizes[name])
            if scan and name in scan.sizes
            else verdict.status
        )
        details = [*map(str, verdict.misses), *verdict.remarks]
        if status != NOT_JUDGED or details:
            variants.append((f"{side.label}: {said}", details))
        unjudged |= verdict.unjudged
    headline = f"Tolerances: {comparison.tolerances}."
    if status == NOT_JUDGED:
        headline = "No tolerances are set; `tolerances:` or --max-pull would give a verdict."
    elif status == INCONCLUSIVE:
        headline += " There are too few entries to judge by."
    elif unjudged and status == PASSED:
        count = len(comparison.original.histograms)
        headline += f" {len(unjudged)} of the {count} histograms have too few entries to judge."
    by_reason = defaultdict(list)
    for path, reason in comparison.not_compared.items():
        by_reason[reason].append(path)
    return Findings(status, headline, variants, unjudged, dict(by_reason))


def _recommendation(scan: Scan, name: str, own: SizeScan) -> str:
    if own.recommended is None:
        said = f"no cell size can be recommended; the smallest tried is {min(own.trials):g}"
    else:
        limit = f"{own.first_failing:g} fails" if own.first_failing else "no size fails"
        fraction = own.trials[own.recommended].negative_fraction
        said = f"recommended cell size {own.recommended:g}, r₋ = {fraction:.4f} ({limit})"
    if scan.match and name != scan.match:
        size = f"size {own.matched:g}" if own.matched else "no size"
        said += f"; {size} matches r₋ = {scan.matched_fraction:.4f} of {scan.match}"
    return said
