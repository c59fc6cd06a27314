"""Whether shrunk events hold after a detector, and what `compare` and `closure` find there.

python benchmarks/detector.py TOP_PAIRS.hepmc.zst FOLDER [PART...]

The first run shrinks the events and has Delphes simulate both samples; later ones find that in
FOLDER. Only the parts `agreement` and `planted` need that; the others use toys.
"""

import argparse
import logging
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot
from toy import Toy

import cresval
from cresval import Analysis, Bookable, Events, Fill, Histogram, Integers
from cresval.formats.compression import zstd
from cresval.formats.registry import open_events
from cresval.numerics.arrays import Bools, Floats

CARD = Path(__file__).with_suffix(".tcl")
MASS_EDGES = np.array([90, 120, 140, 155, 170, 185, 200, 230, 270, 330, 420.0])
PLANTED_PERCENT = (4, 6, 8, 12, 16, 20, 25, 30, 40, 50)


def reconstructed(events: Events) -> dict[str, Floats]:
    """Of the events with one lepton, four jets and missing momentum; NaN for the others."""
    leptons, jets = events.leptons(min_pt=25, max_eta=2.5), events.jets(min_pt=25, max_eta=2.5)
    missing = events.missing
    passes = ak.to_numpy((ak.num(leptons) == 1) & (ak.num(jets) >= 4) & (missing.pt > 20))
    first, second, third = ak.unzip(ak.combinations(jets[:, :5], 3))
    triples = first + second + third
    top = ak.firsts(triples[ak.argsort(-triples.pt)])
    values = {
        "njets": ak.num(jets),
        "m3": top.mass,
        "top_pt": top.pt,
        "HT": ak.sum(jets.pt, axis=1),
        "lepton_pt": ak.firsts(leptons).pt,
        "missing_pt": missing.pt,
    }
    return {
        name: np.where(passes, np.ma.filled(ak.to_numpy(one).astype(float), np.nan), np.nan)
        for name, one in values.items()
    }


class LEPTON_JETS(Analysis):
    def book(self) -> dict[str, Bookable]:
        return {
            "njets": Histogram(Integers(4, 8), r"N_\mathrm{jets}"),
            "m3": Histogram(MASS_EDGES, "m_{jjj}", "GeV"),
            "top_pt": Histogram([0, 60, 90, 120, 150, 190, 250, 400], "p_T^{jjj}", "GeV"),
            "HT": Histogram([100, 200, 250, 300, 350, 420, 520, 900], "H_T", "GeV"),
            "lepton_pt": Histogram([25, 35, 45, 60, 80, 110, 250], r"p_T^\ell", "GeV"),
            "missing_pt": Histogram([20, 35, 50, 70, 100, 250], r"p_T^\mathrm{miss}", "GeV"),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        for name, values in reconstructed(events).items():
            fill(name, values)


ANALYSES = ["GENERIC", LEPTON_JETS]


@dataclass(frozen=True)
class Simulated:
    """A file of Delphes's."""

    path: Path
    weights: Floats  # (events, weights)
    numbers: Any
    values: dict[str, Floats]

    @classmethod
    def read(cls, path: Path) -> "Simulated":
        with open_events(path) as file:
            batches = list(file.batches())
        pieces = [reconstructed(Events(batch.particles)) for batch in batches]
        return cls(
            path,
            np.vstack([batch.weights for batch in batches]),
            np.hstack([np.asarray(batch.event_numbers) for batch in batches]),
            {name: np.hstack([piece[name] for piece in pieces]) for name in pieces[0]},
        )

    @property
    def selected(self) -> Bools:
        found: Bools = ~np.isnan(self.values["njets"])
        return found

    def with_weights(self, nominal: Floats, path: Path) -> Path:
        """A copy of the branches that cresval reads."""
        tree, leaves = uproot.open(self.path)["Delphes"], ("PT", "Eta", "Phi")
        names = [f"{kind}.{leaf}" for kind in ("Jet", "Electron", "Muon") for leaf in leaves]
        names += ["Jet.Mass", "Electron.Charge", "Muon.Charge", "MissingET.MET", "MissingET.Phi"]
        names += ["Event.Number", "Event.CrossSection", "Event.CrossSectionError"]
        table = np.column_stack([nominal, self.weights[:, 1:]])
        columns = {name: tree[name].array() for name in names}
        columns["Event.Weight"], columns["Weight.Weight"] = (
            ak.from_regular(one) for one in (table[:, :1], table)
        )
        with uproot.recreate(path, compression=None) as file:
            types = {name: column.type.content for name, column in columns.items()}
            file.mktree("Delphes", types).extend(columns)
        return path


def simulate(events: Path, output: Path) -> None:
    """Delphes reads no compressed file, so it gets the text through a pipe."""
    unfinished = output.with_suffix(".part")
    unfinished.unlink(missing_ok=True)
    command = ["DelphesHepMC3", str(CARD), str(unfinished), "-"]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, **quiet) as run,
        zstd.open(events) as text,
    ):
        assert run.stdin
        shutil.copyfileobj(text, run.stdin)
    if run.returncode:
        raise SystemExit(f"Delphes failed on {events}")
    unfinished.rename(output)


@dataclass(frozen=True)
class Samples:
    events: Path
    folder: Path

    def _simulated(self, name: str, source: Callable[[], Path]) -> Simulated:
        if not (path := self.folder / f"{name}.root").exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            simulate(source(), path)
        return Simulated.read(path)

    @cached_property
    def before(self) -> Simulated:
        return self._simulated("before", lambda: self.events)

    @cached_property
    def after(self) -> Simulated:
        folder = self.folder / "shrunk"
        return self._simulated(
            "after", lambda: cresval.shrink(self.events, folder, check_weight=True).files[0]
        )


def _fit_terms(sample: Simulated, slopes: Floats) -> Floats:
    """(events, parameters): what each adds to a linear fit of its histogram of the mass."""
    bins = np.searchsorted(MASS_EDGES, np.nan_to_num(sample.values["m3"]), "right")
    terms: Floats = np.pad(slopes, [(1, 1), (0, 0)])[bins] * sample.weights[:, :1]
    return terms


def template_fit(samples: Samples) -> Iterator[tuple[str, Floats, Floats]]:
    """The rate and the jet energy scale, from templates of the mass that the original makes.

    Gives both with their errors for each sample, and then their difference with its noise.
    """
    before, after = samples.before, samples.after

    def template(scale: float, power: int = 1) -> Floats:
        masses, weights = np.nan_to_num(before.values["m3"]), before.weights[:, 0]
        return np.histogram(scale * masses, MASS_EDGES, weights=weights**power)[0]

    design = np.column_stack([template(1), (template(1.05) - template(0.95)) / 0.1])
    weighted = design / template(1, 2)[:, None]
    slopes = weighted @ np.linalg.inv(design.T @ weighted)
    old, new = _fit_terms(before, slopes), _fit_terms(after, slopes)
    change = -old
    order = np.argsort(before.numbers)
    change[order[np.searchsorted(before.numbers, after.numbers, sorter=order)]] += new
    for name, terms in (("before", old), ("after", new), ("difference", change)):
        yield name, terms.sum(axis=0), np.sqrt((terms**2).sum(axis=0))


def agreement(samples: Samples) -> None:
    """The selection, the fit and the two verdicts on the sound sample."""
    for name, one in (("before", samples.before), ("after", samples.after)):
        weights, total = one.weights[one.selected, 0], one.weights[:, 0].sum()
        share, error = 100 * weights.sum() / total, 100 * np.linalg.norm(weights) / total
        print(f"{name}: {len(weights):,} of {len(one.weights):,} pass, {share:.2f} ± {error:.2f} %")
    for name, (rate, scale), (rate_error, scale_error) in template_fit(samples):
        print(f"{name}: rate {rate:.3f} ± {rate_error:.3f}, scale {scale:+.3f} ± {scale_error:.3f}")
    before, after, folder = samples.before.path, samples.after.path, samples.folder
    print(cresval.compare(before, after, folder / "compare", analyses=ANALYSES).summary())
    print(cresval.closure(after, folder / "closure", analyses=ANALYSES).summary())


def planted(samples: Samples) -> None:
    """The least bias that is missed, in the half of the selected events with the larger value."""
    after, nominal = samples.after, samples.after.weights[:, 0]
    commands: dict[str, Callable[[Path], cresval.Results]] = {
        "compare": lambda path: cresval.compare(samples.before.path, path, analyses=ANALYSES),
        "closure": lambda path: cresval.closure(path, analyses=ANALYSES),
    }
    for quantity in ("m3", "missing_pt"):
        values = after.values[quantity]
        is_raised = np.nan_to_num(values) > np.nanmedian(values)
        error = 100 * np.linalg.norm(nominal[is_raised]) / nominal[is_raised].sum()
        for name, command in commands.items():
            low, high, miss = 0, len(PLANTED_PERCENT), "none"
            while low < high:
                middle = (low + high) // 2
                weights = nominal * (1 + PLANTED_PERCENT[middle] / 100 * is_raised)
                # With the total kept, so that only the shapes can give it away.
                weights *= nominal.sum() / weights.sum()
                found = command(after.with_weights(weights, samples.folder / "planted.root"))
                (variant,) = found.to_dict()["variants"].values()
                if misses := variant["verdict"]["misses"]:
                    high, miss = middle, misses[0]["histogram"] or misses[0]["measure"]
                else:
                    low = middle + 1
            size = f"{PLANTED_PERCENT[low]} %" if low < len(PLANTED_PERCENT) else "none tried"
            print(f"{quantity}, known to {error:.1f} %: {name} misses from {size}, by {miss}")


@dataclass(frozen=True)
class Thinned:
    """A toy whose weights are its true mean signs, so that they have no bias at all."""

    toy: Toy
    weights: Floats
    checks: Floats

    @classmethod
    def drawn(cls, events: int, seed: int, dilution: float = 1) -> "Thinned":
        """`dilution` multiplies the mean signs, which makes the check weights heavier."""
        toy, random = Toy.drawn(events, [40, seed]), np.random.default_rng([41, seed])
        means = dilution * toy.mean_signs
        signs = np.where(random.uniform(-1, 1, events) < means, 1.0, -1.0)
        chances = np.maximum(means**2, 0.02)
        stays = random.random(events) < chances
        left = Toy(toy.pt[stays], toy.y[stays], toy.phi[stays], means[stays], signs[stays])
        return cls(left, (means / chances)[stays], (signs / chances)[stays])

    def in_arrays(self) -> cresval.Results:
        selection = np.abs(self.toy.y[:, 0]) < 2.5
        observables = {name.replace(" ", "_"): one for name, one in self.toy.observables.items()}
        return cresval.closure_arrays(observables, self.weights, self.checks, selection=selection)

    def in_a_file(self, folder: Path) -> cresval.Results:
        """Which the windows, the battery and the learned search look at too."""
        particles, path = self.toy.particles, folder / "toy.parquet"
        counts, momenta = np.diff(particles.offsets), particles.momenta.T.copy()
        lists = dict(zip(("px", "py", "pz", "energy"), momenta, strict=True)) | {
            "pid": particles.pids
        }
        table = {name: ak.unflatten(values, counts) for name, values in lists.items()}
        table |= {"weight": self.weights, "check": self.checks}
        ak.to_parquet(ak.Array(table), path, extensionarray=False)
        columns = {
            "weight": "weight",
            "variations": ["check"],
            "particles": [{k: k for k in lists}],
        }
        return cresval.closure(path, check="check", columns=columns, stage="showered")


def false_alarms(_: Samples) -> None:
    """How many of the toys are missed; at most 5 % should be."""
    for events, dilution in ((2000, 1), (20_000, 1), (20_000, 0.4)):
        toys = (Thinned.drawn(events, seed, dilution) for seed in range(200))
        missed = sum(not toy.in_arrays().passed for toy in toys)
        print(f"arrays, {events:,} events, mean signs times {dilution}: {missed} of 200 missed")


def false_alarms_in_files(_: Samples) -> None:
    """The same with the searches."""
    with tempfile.TemporaryDirectory() as folder:
        toys = (Thinned.drawn(20_000, seed) for seed in range(200, 360))
        missed = sum(not toy.in_a_file(Path(folder)).passed for toy in toys)
    print(f"files, 20,000 events: {missed} of 160 missed")


def finds_stated_bias(seed: int, events: int, shares: Sequence[float]) -> list[bool]:
    """For each share of the bias that `closure` says it would find, whether it does."""
    thinned, path = Thinned.drawn(events, seed), "/closure/phi"
    values = {"phi": thinned.toy.phi[:, 0]}
    sound = cresval.closure_arrays(values, thinned.weights, thinned.checks).to_dict()
    errors = sound["variants"]["nominal"]["least_found"]["histograms"][path]
    bins = sound["original"]["histograms"][path]
    size = errors * np.sqrt(np.mean(bins["variance"])) / np.mean(bins["sumw"])
    raised = (thinned.weights * (1 + share * size * np.sign(values["phi"])) for share in shares)
    return [not cresval.closure_arrays(values, one, thinned.checks).passed for one in raised]


def reach(_: Samples) -> None:
    """The stated bias should be found 9 times in 10."""
    stated, half = np.sum([finds_stated_bias(seed, 20_000, (1, 0.5)) for seed in range(100)], 0)
    print(f"of 100 toys, the stated bias is found in {stated}, and half of it in {half}")


PARTS = {
    part.__name__: part for part in (agreement, planted, false_alarms, false_alarms_in_files, reach)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    options = parser.parse_args()
    logging.getLogger("cresval").setLevel(logging.ERROR)
    samples = Samples(options.events, options.folder)
    for part in options.parts:
        print(f"## {part}", flush=True)
        PARTS[part](samples)
