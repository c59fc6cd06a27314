"""Draws docs/cell.png and docs/learned.png, with the weights that cresval gives."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import cresval
from cresval.description.values import describe
from cresval.formats.registry import open_events
from cresval.numerics.arrays import Floats
from cresval.system.shipped import ROOT

BLUE, RED = "#1f5fd0", "#c22222"
SHOWN_EVENTS = 600


def cell_picture(path: Path) -> None:
    points = np.array(
        [(60, 60), (64, 63), (56, 55), (69, 54), (47, 68), (74, 70), (44, 51), (58, 75), (79, 60)],
        float,
    )
    before = np.array([-3.0, 1, 3, 1, 2, 1, 1, 2, 1])
    momenta = np.column_stack([points, np.zeros(len(points)), np.hypot(*points.T)])
    jets = np.ones(len(points), int)
    after = cresval.resample_arrays(before, jets, 21 * jets, momenta, preset="cres").weights
    radius = np.hypot(*(points - points[0]).T)[after != before].max()
    figure = Figure((9, 3.8), layout="constrained")
    panels = figure.subplots(1, 2)
    for axes, weights, title in zip(panels, (before, after), ("before", "after"), strict=True):
        axes.add_patch(Circle(tuple(points[0]), radius + 3, color="#f3e3b5"))
        axes.scatter(*points.T, s=90 * np.abs(weights), c=np.where(weights < 0, RED, BLUE))
        for point, weight in zip(points, weights, strict=True):
            axes.annotate(f"{weight:+.2g}", tuple(point), (9, 5), textcoords="offset points")
        axes.set(xlim=(40, 85), ylim=(46, 80), xticks=[], yticks=[], title=title, aspect="equal")
        axes.set(xlabel="a jet's $p_x$", ylabel="its $p_y$")
    figure.savefig(path, dpi=90)


def _weights_panel(axes: Axes, pt: Floats, weights: Floats, title: str) -> None:
    shown = np.flatnonzero(weights[:SHOWN_EVENTS])
    colours = np.where(weights[shown] < 0, RED, BLUE)
    axes.scatter(pt[shown], weights[shown], s=9, c=colours, alpha=0.5, linewidths=0)
    edges = np.geomspace(3, 400, 13)
    means = np.histogram(pt, edges, weights=weights)[0] / np.histogram(pt, edges)[0]
    axes.stairs(
        means, edges, baseline=None, color="black", label="sum of weights per event generated"
    )
    axes.set(xscale="log", xlim=(3, 400), ylim=(-1.3, 3.6), xlabel="$p_T$ of the top pair [GeV]")
    axes.set_title(f"{title}: {np.count_nonzero(weights):,} events")


def learned_picture(path: Path) -> None:
    source = ROOT / "reference/samples/ttbar/ttbar-0.hepmc.zst"
    with open_events(source) as file:
        batches = [batch for batch in file.batches() if len(batch)]
    pt = np.concatenate([describe(batch.particles)[0]["tops_pt"] for batch in batches])
    weights = {"as generated": np.concatenate([batch.weights[:, 0] for batch in batches])}
    for title, thin in (("learned", False), ("and thinned", True)):
        with tempfile.TemporaryDirectory() as folder:
            cresval.resample_files(source, folder, resampler="learned", thin=thin)
            with open_events(Path(folder, source.name)) as file:
                weights[title] = np.concatenate([batch.weights[:, 0] for batch in file.batches()])
    figure = Figure((11, 3.6), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (title, column) in zip(panels, weights.items(), strict=True):
        _weights_panel(axes, pt, column, title)
    panels[0].set_ylabel(f"weight of the first {SHOWN_EVENTS} events")
    panels[0].legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    cell_picture(ROOT / "docs/cell.png")
    learned_picture(ROOT / "docs/learned.png")
