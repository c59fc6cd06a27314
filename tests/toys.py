"""Small toy samples with a known mean sign, in memory and as files."""

import numpy as np
from helpers import ROOT, hepmc3, saved
from toy import Toy

import cresval

TTBAR = ROOT / "reference/samples/ttbar/ttbar-0.hepmc.zst"
W_FXFX = ROOT / "reference/samples/w-fxfx/w-fxfx-0.hepmc.zst"


def resampled(toy, weights=None, **keys):
    particles = toy.particles
    return cresval.resample_arrays(
        toy.weights if weights is None else weights,
        np.diff(particles.offsets),
        particles.pids,
        particles.momenta,
        **{"resampler": "learned", "stage": "showered"} | keys,
    )


def toy_records(toy, table):
    """As `helpers.hepmc3` takes them; `table` has a row of weights for each."""
    particles = toy.particles
    pids, momenta = particles.pids.tolist(), particles.momenta.round(3).tolist()
    spans = zip(particles.offsets, particles.offsets[1:], strict=False)
    return [
        (number, weights, list(zip(pids[start:stop], momenta[start:stop], strict=True)))
        for number, (weights, (start, stop)) in enumerate(zip(table.tolist(), spans, strict=True))
    ]


def toy_file(path, toy, table=None, names=("Weight",)):
    table = toy.weights[:, None] if table is None else table
    return saved(path, hepmc3(toy_records(toy, table), names, cross_section=100))


def with_scales(toy):
    """The nominal weights, and two variations whose ratios to them go with the jet's pT."""
    slope = 0.1 * np.log(toy.observables["jet pT"] / 20)
    table = toy.weights[:, None] * np.column_stack([1 + 0 * slope, 0.9 - slope, 1.1 + slope])
    return table, ("Weight", "MUR2_MUF2", "MUR0.5_MUF0.5")


def binned(values, weights, bins=8):
    edges = np.quantile(values, np.arange(1, bins) / bins)
    return np.bincount(np.searchsorted(edges, values), weights, bins)


__all__ = ["TTBAR", "W_FXFX", "Toy", "binned", "resampled", "toy_file", "with_scales"]
