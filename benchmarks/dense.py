"""The benchmarks on dense samples, where cells reach across events."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import conversions
import inputs
from measure import CRESVAL, Job, Run, cpu_of_children, in_turn, measure
from run import UNLIMITED, Benchmarks, main

from cresval.pipeline.inputs.sample import find_files

# Sizes that give about the same r₋ without and with the symmetries, on wj and on wj-unit.
EQUAL_GAIN = {"safe-relative": (0.2, 0.125), "safe-absolute": (50, 39)}
EQUAL_GAIN_OF_UNIT = {"safe-relative": (0.3, 0.13), "safe-absolute": (100, 58)}


def safe(preset: str, size: float, *options: object) -> list[object]:
    return ["--preset", preset, "--max-cell-size", size, *options]


def step_ratio(a: Run, b: Run) -> float:
    return b.phases["resampling"] / a.phases["resampling"]


class Dense(Benchmarks):
    quick = ("fixed_order", "unit_weights", "symmetric", "scan", "first_run", "ntuples")
    long = ("density", "production")

    def _unit_files(self) -> Sequence[Path]:
        return find_files(self.options.unit)

    def _study(self, variants: dict[str, Any]) -> Path:
        path = self.work / "dense.yaml"
        path.write_text(json.dumps({"analyses": "CRES_WJETS", "variants": variants}))
        return path

    def fixed_order(self) -> None:
        """cres's objects at size 50"""
        self.against_cres(self.files, [*UNLIMITED, "--max-cell-size", "50"])

    def unit_weights(self) -> None:
        """cres's objects at size 100, on --unit"""
        self.against_cres(self._unit_files(), [*UNLIMITED, "--max-cell-size", "100"])

    def symmetric(self) -> None:
        """the safe presets on both samples: plain, symmetric at equal r₋, keeping two histograms"""
        self._symmetric(self.files, EQUAL_GAIN)
        self._symmetric(self._unit_files(), EQUAL_GAIN_OF_UNIT)

    def _symmetric(self, files: Sequence[Path], sizes: Mapping[str, tuple[float, float]]) -> None:
        keep = ["-A", "CRES_WJETS", "--keep", "ptW,HT"]
        for preset, (size, smaller) in sizes.items():
            settings = {
                preset: safe(preset, size),
                "symmetric": safe(preset, smaller, "--symmetric"),
                "keep": safe(preset, size, *keep),
            }
            jobs = {name: self.job(files, flags) for name, flags in settings.items()}
            plain, *others = in_turn(jobs, self.options.repeat)
            ratios = (step_ratio(plain, other) for other in others)
            print("  resampling step over plain: symmetric {:.2f}, keep {:.2f}".format(*ratios))

    def density(self) -> None:
        """the safe presets on one and on ten turned copies"""
        copies = inputs.turned_copies(self.files, 10, self.work)
        for preset, size in (("safe-relative", 0.2), ("safe-absolute", 50)):
            options = safe(preset, size, "--weights-only")
            jobs = {f"{preset} × {n}": self.job(copies[:n], options) for n in (1, 10)}
            one, ten = in_turn(jobs, self.options.repeat)
            print(f"  the resampling step takes {step_ratio(one, ten):.1f} times as long")

    def scan(self) -> None:
        """a scan against a study of both safe presets"""
        sizes = {"safe-relative": 0.2, "safe-absolute": 50}
        path = self._study({n: {"preset": n, "max_cell_size": s} for n, s in sizes.items()})
        jobs: dict[str, Job] = {
            name: partial(measure, [*CRESVAL, name, path, "-o", self.out, "--input", *self.files])
            for name in ("study", "scan")
        }
        study, scan = in_turn(jobs, self.options.repeat)
        print(f"  scan over study: {scan.seconds / study.seconds:.2f}")

    def first_run(self) -> None:
        """`study wjj_compare` with empty caches, and again"""
        with tempfile.TemporaryDirectory() as cache:
            command = ["env", "-u", "NUMBA_CACHE_DIR", f"XDG_CACHE_HOME={cache}", *CRESVAL]
            command += ["study", "wjj_compare", "-o", str(self.out)]
            first, second = measure(command), measure(command)
        print(f"  {'first':22}{first}", f"  {'second':22}{second}", sep="\n")
        print(f"  first over second: {first.seconds / second.seconds:.2f}")

    def ntuples(self) -> None:
        """safe-relative at 0.2, from HepMC to HepMC and from NTuple to NTuple"""
        converted = [
            conversions.as_ntuple([path], self.work / f"ntuple-{number}.root")
            for number, path in enumerate(self.files)
        ]
        options = safe("safe-relative", 0.2)
        jobs = {"HepMC": self.job(self.files, options), "NTuple": self.job(converted, options)}
        text, tree = in_turn(jobs, self.options.repeat)
        print(f"  NTuples are {text.seconds / tree.seconds:.2f} times as fast")

    def production(self) -> None:
        """a study of 10⁸ records, in turned copies, with --memory 4GB"""
        records = json.loads(measure([*CRESVAL, "info", *self.files, "--json"]).output)["records"]
        copies = inputs.turned_copies(self.files, -(-(10**8) // records), self.work)
        path = self._study({"safe": {"preset": "safe-relative", "max_cell_size": 0.1}})
        command = [*CRESVAL, "study", path, "-o", self.out, "--memory", "4GB", "--max-bias", 0.33]
        before = cpu_of_children()
        run = measure([*command, "--input", *copies], self.out)
        each = 1 / (records * len(copies))
        print(run.output, run, sep="\n")
        print(
            f"  {1 / each:,.0f} records: {(cpu_of_children() - before) * each * 1e6:.1f} µs of "
            f"CPU and {run.scratch * each:.0f} bytes of scratch a record"
        )


if __name__ == "__main__":
    main(Dense)
