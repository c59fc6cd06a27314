"""The paper's tables 2 to 4 with our values beside its own, and our further ones, in Markdown."""

import re
from collections.abc import Iterable, Sequence

from .measures import (
    BEST,
    HISTOGRAMS,
    METRICS,
    PAPER_RECORDS,
    extrapolated,
    noise,
    published,
    records,
)
from .sample import RECORDS
from .stored import Json

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def tables(results: Json) -> dict[str, str]:
    whole = results["nested"][-1]
    return {
        "Table 2: χ²/dof, ours (the paper's)": _chi2(whole, "chi2_per_dof"),
        "Table 3: cumulative χ²/dof, ours (the paper's)": _chi2(whole, "cumulative_chi2_per_dof"),
        "Table 4: negative weights, ours (the paper's)": _weights(whole),
        "Bias and noise": _bias_and_noise(whole),
        "The safe presets at equal r₋": _safe(whole, results["safe"]),
        "With thinning": _thinned(results["shrink"]["compared"]),
        "Cost": _costs(results),
    }


def number(value: float, digits: int = 3) -> str:
    if value == 0 or 1e-3 <= abs(value) < 10**digits:
        return f"{value:#.{digits}g}".rstrip(".") if value else "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa} × 10{str(int(exponent)).translate(_RAISED)}"


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    """The first `labels` columns hold words."""
    rule = "|" + "---|" * labels + "--:|" * (len(header) - labels)
    head, *body = (re.sub(" +", " ", f"| {' | '.join(row)} |") for row in (header, *rows))
    return "\n".join([head, rule, *body])


def _beside(run: Json, sample: str, key: str, histogram: str | None = None) -> str:
    ours = run["samples"][sample]["histograms"][histogram] if histogram else run["samples"][sample]
    return f"{number(ours[key])} ({number(published(sample, key, histogram))})"


def _chi2(run: Json, key: str) -> str:
    rows = (
        [title, *(_beside(run, metric, key, name) for metric in METRICS)]
        for name, title in HISTOGRAMS.items()
    )
    return _markdown(["", *METRICS.values()], rows)


def _weights(run: Json) -> str:
    rows = (
        [label, _beside(run, sample, "negative_fraction"), _beside(run, sample, "ess_fraction")]
        for sample, label in {"original": "original", **METRICS}.items()
    )
    return _markdown(["", "r₋", "f_ESS"], rows)


def _bias(histogram: Json) -> str:
    return f"{histogram['bias']:.2f} (< {histogram['bias_upper']:.2f})"


def _bias_and_noise(run: Json) -> str:
    rows = []
    for name, title in HISTOGRAMS.items():
        for metric, label in METRICS.items():
            ours = run["samples"][metric]["histograms"][name]
            central, upper = (
                number(extrapolated(run, metric, name, key, PAPER_RECORDS), 2)
                for key in ("bias", "bias_upper")
            )
            measured = [number(noise(run, metric, name), 2), _bias(ours)]
            theirs = number(published(metric, "chi2_per_dof", name))
            p_value = number(ours["bias_p_value"], 2)
            rows.append([title, label, *measured, p_value, f"{central} (< {upper})", theirs])
    header = ["", "metric", "noise", "bias", "p", "χ²/dof expected at the paper's size", "paper"]
    return _markdown(header, rows, labels=2)


def _safe(whole: Json, safe: Json) -> str:
    variants = {BEST: whole["samples"][BEST], **safe["samples"]}
    del variants["original"]
    names = ("ptW", "HT", "jet1_pt")
    rows = (
        [
            f"`{name}`",
            f"{variant['max_cell_size']:g}",
            number(variant["negative_fraction"]),
            number(variant["ess_fraction"], 2),
            *(_bias(variant["histograms"][histogram]) for histogram in names),
            f"{_largest_pull(variant):.1f}",
        ]
        for name, variant in variants.items()
    )
    biases = ["bias of pT(W)", "of H_T", "of the jet's pT"]
    return _markdown(["preset", "size", "r₋", "f_ESS", *biases, "largest pull"], rows)


def _largest_pull(variant: Json) -> float:
    return float(max(histogram["max_pull"] for histogram in variant["histograms"].values()))


def _thinned(run: Json) -> str:
    rows = []
    for name, label in (("thinned", f"`{BEST}`, thinned"), ("shrunk", "`shrink`'s last setting")):
        variant = run["samples"][name]
        biases = (_bias(variant["histograms"][each]) for each in ("ptW", "HT", "jet1_pt"))
        gain = records(run) / variant["records_left"]
        figures = [number(variant["negative_fraction"]), number(gain), *biases]
        rows.append([label, *figures, f"{_largest_pull(variant):.1f}"])
    header = ["", "r₋", "gain", "bias of pT(W)", "of H_T", "of the jet's pT", "largest pull"]
    return _markdown(header, rows)


def _costs(results: Json) -> str:
    rows = []
    for part, label in (("born", "Sherpa, Born part"), ("real", "Sherpa, real part")):
        runs = [
            run
            for run in results["generation"]
            if (run["step"], run["part"]) == ("generation", part)
        ]
        count = RECORDS[part] * sum(run["files"] for run in runs)
        rows.append(_cost(label, count, {"cpu_seconds": sum(run["cpu_seconds"] for run in runs)}))
    studies = [("the paper's study, three variants", run) for run in results["nested"][-2:]]
    studies += [("both safe presets", results["safe"]), ("`shrink`", results["shrink"]["chosen"])]
    rows += [_cost(label, records(run), run["cost"]) for label, run in studies]
    race = results["against_cres"]
    rows += [
        _cost(label, race["records"], race[name])
        for name, label in (("cres", "cres 0.9.1"), ("cresval", "`cresval resample`, the same job"))
    ]
    return _markdown(["", "records", "CPU minutes", "µs a record", "memory", "disk"], rows)


def _cost(label: str, count: int, cost: Json) -> list[str]:
    seconds = cost["cpu_seconds"]
    sizes = (
        f"{cost[key] / 1e9:.1f} GB" if key in cost else "" for key in ("memory_bytes", "disk_bytes")
    )
    return [label, number(count, 2), f"{seconds / 60:.1f}", f"{1e6 * seconds / count:.0f}", *sizes]
