"""The paper's figures 1 to 3, and how its measures change with the size of the sample."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from .measures import HISTOGRAMS, METRICS, PAPER_RECORDS, noise, published, records
from .stored import Json

LABELS = {"original": "original", **METRICS}
COLOURS = dict(zip(LABELS, ("black", "tab:blue", "tab:green", "tab:orange"), strict=True))
SYMBOLS = {"ptW": "p_T^W", "ptW_high": "p_T^W", "HT": "H_T"}


def figures(results: Json) -> dict[str, Figure]:
    whole = results["nested"][-1]
    return {
        "ptW": _distributions(whole, ["ptW", "ptW_high"]),
        "HT": _distributions(whole, ["HT"]),
        "weights": _weights(whole["spectra"]),
        "sizes": _against_size(results["nested"]),
    }


def _distributions(run: Json, names: list[str]) -> Figure:
    figure = Figure((5.5 * len(names), 6.5), layout="constrained")
    for part, name in zip(figure.subfigures(1, len(names), squeeze=False)[0], names, strict=True):
        _distribution(part, run["samples"], name)
    return figure


def _distribution(figure: SubFigure, samples: Json, name: str) -> None:
    top, ratio, pull = figure.subplots(3, 1, sharex=True, height_ratios=[2.4, 1, 1])
    original = samples["original"]["histograms"][name]
    edges, before = np.array(original["edges"]), np.array(original["sumw"])
    error, widths = np.sqrt(original["variance"]), np.diff(edges)
    relative = error / np.abs(before)
    for panel, middle, half in ((top, before / widths, error / widths), (ratio, 1, relative)):
        panel.stairs(middle + half, edges, baseline=middle - half, fill=True, color="0.85")
    pull.axhspan(-1, 1, color="0.85", linewidth=0)
    for sample, label in LABELS.items():
        after = np.array(samples[sample]["histograms"][name]["sumw"])
        curves = (after / widths, after / before, (after - before) / error)
        for panel, values in zip((top, ratio, pull), curves, strict=True):
            panel.stairs(values, edges, baseline=None, color=COLOURS[sample], label=label)
    symbol = SYMBOLS[name]
    top.set(yscale="log", ylabel=rf"$d\sigma/d{symbol}$ [pb/GeV]", xlim=edges[[0, -1]])
    top.set_ylim((before / widths)[before > 0].min() / 3, (before / widths).max() * 3)
    top.legend(frameon=False)
    # A bin with a large error must not set the scale.
    reach = min(3 * float(np.median(relative)), 0.5)
    ratio.set(ylabel="ratio to original", ylim=(1 - reach, 1 + reach))
    pull.set(ylabel="change / error", xlabel=f"${symbol}$ [GeV]")
    if name == "HT":
        pull.set_xscale("log")
        ticks = [100, 200, 300, 500, 1000, 1500]
        pull.set_xticks(ticks, map(str, ticks))
        pull.set_xticks([], minor=True)


def _weights(spectra: Json) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    highest = max(max(spectrum["positive"]) for spectrum in spectra.values())
    for panel, sign in zip(panels, ("negative", "positive"), strict=True):
        for sample, label in LABELS.items():
            edges = 10 ** np.array(spectra[sample]["edges"])
            panel.stairs(spectra[sample][sign], edges, color=COLOURS[sample], label=label)
        panel.set(xscale="log", yscale="log", ylim=(highest * 1e-5, highest * 3))
        panel.set(
            title=f"{sign} weights", xlabel=r"$|w|\,/\,\langle w\rangle$", xlim=edges[[2, -1]]
        )
    panels[0].invert_xaxis()
    panels[0].set_ylabel(r"$\sum |w|$ in the bin [pb]")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _against_size(runs: list[Json]) -> Figure:
    figure = Figure((11, 7), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True).ravel()
    sizes = [records(run) for run in runs]

    def curve(panel: Axes, sample: str, key: str, histogram: str | None = None) -> None:
        found = [run["samples"][sample] for run in runs]
        values = [(each["histograms"][histogram] if histogram else each)[key] for each in found]
        panel.plot(sizes, values, "o-", color=COLOURS[sample])
        panel.plot(PAPER_RECORDS, published(sample, key, histogram), "*", c=COLOURS[sample], ms=13)

    for panel, (histogram, title) in zip(panels, HISTOGRAMS.items(), strict=False):
        panel.set(title=f"χ²/dof, {title}", xscale="log", yscale="log")
        for metric in METRICS:
            curve(panel, metric, "chi2_per_dof", histogram)
            panel.plot(sizes, [noise(r, metric, histogram) for r in runs], ":", c=COLOURS[metric])
        # A tail that no cell has changed has a χ² of rounding errors.
        if panel.get_ylim()[0] < 1e-7:
            panel.set_ylim(1e-7, 3)
    for sample in LABELS:
        curve(panels[3], sample, "negative_fraction")
        curve(panels[4], sample, "ess_fraction")
    panels[3].set(title="r₋", xlabel="records")
    panels[4].set(title="f_ESS", xlabel="records", yscale="log")
    panels[2].tick_params(labelbottom=True)
    panels[2].set_xlabel("records")
    keys = [Line2D([], [], color=COLOURS[sample], label=label) for sample, label in LABELS.items()]
    keys += [
        Line2D([], [], color="grey", marker="o", label="ours"),
        Line2D([], [], color="grey", linestyle=":", label="our noise alone"),
        Line2D([], [], color="grey", linestyle="", marker="*", ms=13, label="the paper"),
    ]
    panels[5].axis("off")
    panels[5].legend(handles=keys, loc="center", frameon=False)
    return figure
