"""Runs cresval and the cres on the PATH in turn, as whole processes, and prints ratios."""

import argparse
import json
import os
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import inputs
from measure import (
    CRESVAL,
    Job,
    Run,
    cres,
    cresval_resample,
    cresval_shrink,
    hardware,
    in_turn,
    measure,
)
from showering import shower

from cresval.pipeline.inputs.sample import find_files
from cresval.system.shipped import ROOT

JETS = ["-a", "anti-kt", "-R", "0.4", "-p", "30", "--ptweight", "10", "--compression", "zstd"]
# cres 0.9.1 takes the most negative seeds first unless told otherwise, which is slower.
UNLIMITED = [*JETS, "--strategy", "any"]
JOB = [*UNLIMITED, "--max-cell-size", "50"]
RELATIVE = ["--preset", "relative-resonant", "--max-cell-size", "0.2", "--compression", "zstd"]
ANALYSES = ["CRES_WJETS", "ATLAS_2011_I925932"]
LEPTONS = ["--leptonalgorithm", "anti-kt", "--leptonradius", "0.1", "--leptonpt", "20"]
TOP_FILES = 5


class Benchmarks:
    """Each case is a method. The `quick` ones run by default."""

    quick: Sequence[str] = (
        *("headline", "relative", "threads", "study", "hadrons", "clustered", "lhe"),
        *("unlimited", "jets", "degenerate", "variations", "startup"),
    )
    long: Sequence[str] = ("defaults", "tops", "many_hadrons", "scaling", "budget")

    def __init__(self, options: argparse.Namespace, work: Path) -> None:
        self.files, self.options, self.work = find_files(options.sample), options, work
        self.out = work / "out"

    def job(self, files: Sequence[Path], options: Sequence[object]) -> Job:
        return lambda: cresval_resample(files, options, self.out)

    def ours(self, label: str, files: Sequence[Path], options: Sequence[object]) -> Run:
        return in_turn({label: self.job(files, options)}, 1)[0]

    def against_cres(
        self,
        files: Sequence[Path],
        options: Sequence[str],
        *also: str,
        others: Mapping[str, Job] | None = None,
    ) -> None:
        """cresval runs once more with each of the flags `also`, and then does the `others`."""
        jobs = {"cresval": self.job(files, options)}
        jobs |= {flag: self.job(files, [*options, flag]) for flag in also}
        jobs |= others or {}
        if not shutil.which("cres"):
            in_turn(jobs, self.options.repeat)
            print("  cres is not on the PATH; `cargo install cres` builds it")
            return
        *runs, theirs = in_turn(
            jobs | {"cres": lambda: cres(files, options, self.out)}, self.options.repeat
        )
        for label, ours in zip(jobs, runs, strict=True):
            print(
                f"  {label}, {runs[0].records:,} records: {theirs.seconds / ours.seconds:.1f} "
                f"times as fast, in {ours.memory / theirs.memory:.2f} of the memory"
            )

    def headline(self) -> None:
        """cres's objects, τ = 10, size 50"""
        self.against_cres(self.files, JOB)

    def defaults(self) -> None:
        """the same, each program with its own default order of seeds"""
        self.against_cres(self.files, [*JETS, "--max-cell-size", "50"])

    def relative(self) -> None:
        """relative-resonant at 0.2 against the headline job"""
        jobs = {"headline": self.job(self.files, JOB), "relative": self.job(self.files, RELATIVE)}
        job, relative = in_turn(jobs, self.options.repeat)
        print(f"  relative over headline: {relative.seconds / job.seconds:.2f}")

    def threads(self) -> None:
        """the headline job on one and on two threads"""
        for name, files in (
            ("files", self.files),
            ("one file", [inputs.joined(self.files, self.work)]),
        ):
            jobs = {f"{name}, -t {n}": self.job(files, [*JOB, "-t", n]) for n in (1, 2)}
            one, two = in_turn(jobs, self.options.repeat)
            print(f"  two threads are {one.seconds / two.seconds:.2f} times as fast")

    def study(self) -> None:
        """a study of one variant and of three"""
        sizes = {"relative-resonant": 0.2, "absolute": 50, "absolute-resonant": 50}
        variants = [(name, {"preset": name, "max_cell_size": size}) for name, size in sizes.items()]
        jobs: dict[str, Job] = {}
        for count in (1, 3):
            path = self.work / f"study-{count}.yaml"
            path.write_text(json.dumps({"analyses": ANALYSES, "variants": dict(variants[:count])}))
            command = [*CRESVAL, "study", path, "-o", self.out, "--input", *self.files]
            jobs[f"{count} of the variants"] = partial(measure, command)
        one, three = in_turn(jobs, self.options.repeat)
        print(f"  three over one: {three.seconds / one.seconds:.2f}")

    def hadrons(self) -> None:
        """hadron-level HepMC2: 2 turned copies of 300 events, every photon an object"""
        self._on_hadrons(300, 2, JOB)

    def clustered(self) -> None:
        """30 turned copies of 300 such events, with photons clustered into leptons"""
        self._on_hadrons(300, 30, [*JOB, *LEPTONS], "--weights-only")

    def many_hadrons(self) -> None:
        """the same with 150 copies, so that starting Python counts for little"""
        self._on_hadrons(300, 150, [*JOB, *LEPTONS], "--weights-only")

    def tops(self) -> None:
        """10,000 top pairs with hadrons, showered by Pythia; also `shrink`, with its verdict"""
        if not self.options.tops:
            print("  skipped: needs --tops, an LHE file or a folder from showering.py")
            return
        if self.options.tops.is_dir():
            showered = list(find_files(self.options.tops)[:TOP_FILES])
        else:
            showered = shower(self.options.tops, self.work / "tops", TOP_FILES, events=2000)
        files = [inputs.as_hepmc2(path, self.work) for path in showered]
        shrink = {"shrink": partial(cresval_shrink, files, self.out)}
        self.against_cres(files, [*JOB, *LEPTONS], "--weights-only", others=shrink)

    def _on_hadrons(self, events: int, copies: int, options: Sequence[str], *also: str) -> None:
        if source := self.options.hadrons:
            turned = inputs.turned_hadrons(source, events, copies, self.work)
            self.against_cres([turned], options, *also)
        else:
            print("  skipped: needs --hadrons FILE")

    def lhe(self) -> None:
        """the sample's first third, converted to LHE"""
        self.against_cres([inputs.as_lhe(self.files[: -(-len(self.files) // 3)], self.work)], JOB)

    def unlimited(self) -> None:
        """no limit on the cell size, on the first 50,000 records"""
        self.against_cres([inputs.first_records(self.files, 50_000, self.work)], UNLIMITED)

    def jets(self) -> None:
        """about six jets: the first file with the partons of other events overlaid"""
        self.against_cres([inputs.with_many_jets(self.files[:1], self.work)], JOB)

    def scaling(self) -> None:
        """one and ten turned copies of the sample"""
        copies = inputs.turned_copies(self.files, 10, self.work)
        one, ten = (self.ours(f"{n} copies", copies[:n], JOB) for n in (1, 10))
        print(f"  ten times the records in {ten.seconds / one.seconds:.1f} times the time")
        print(f"  {ten.memory / ten.records:.0f} bytes a record")

    def degenerate(self) -> None:
        """only negative weights and a huge cell size, on the first file and on all"""
        for identical in (False, True):
            name = "identical" if identical else "distinct"
            few, many = (
                self.ours(
                    name,
                    [inputs.all_negative(files, self.work, identical=identical)],
                    [*UNLIMITED, "--max-cell-size", 1e9],
                )
                for files in (self.files[:1], self.files)
            )
            print(
                f"  {many.records / few.records:.1f} times the records "
                f"in {many.seconds / few.seconds:.1f} times the time"
            )

    def variations(self) -> None:
        """memory with 10 and with 200 variation weights, on the first file as LHE"""
        few, many = (
            self.ours(f"{n} variations", [inputs.as_lhe(self.files[:1], self.work, n)], JOB)
            for n in (10, 200)
        )
        print(f"  20 times the variations in {many.memory / few.memory:.2f} times the memory")

    def startup(self) -> None:
        """--help, and a file of 100 records"""
        seconds = statistics.median(measure([*CRESVAL, "--help"]).seconds for _ in range(5))
        print(f"  --help {seconds:.2f} s")
        in_turn({"tiny": self.job([inputs.first_records(self.files, 100, self.work)], JOB)}, 5)

    def budget(self) -> None:
        """relative-resonant at 0.2 with --memory 2GB, on turned copies"""
        for count in self.options.copies:
            copies = inputs.turned_copies(self.files, count, self.work)
            run = self.ours(f"{count} copies", copies, [*RELATIVE, "--memory", "2GB"])
            summary, each = json.loads(run.output), 1 / run.records
            print(
                f"  {run.records:,} records, {summary['regions']} regions, "
                f"{summary['border_seeds']:,} border seeds: {run.seconds * each * 1e6:.1f} µs "
                f"and {run.scratch * each:.0f} bytes of scratch a record"
            )


def main(kind: type[Benchmarks]) -> None:
    parser = argparse.ArgumentParser(description=sys.modules[kind.__module__].__doc__)
    add = parser.add_argument
    listed = f"default: {' '.join(kind.quick)}; also {' '.join(kind.long)}"
    add("cases", nargs="*", default=kind.quick, help=listed)
    add("--unit", default=ROOT / "reference/samples/wj-unit", help="events with weights ±1")
    add("--sample", default=ROOT / "reference/samples/wjj", help="parton-level HepMC2, zstd")
    add("--hadrons", type=Path, help="a hadron-level HepMC file")
    add("--tops", type=Path, help="MC@NLO top pairs as gzipped LHE, or their showered files")
    add("--copies", type=int, nargs="+", default=[3, 10, 34], help="the sizes for `budget`")
    add("--repeat", type=int, default=3, help="rounds of a comparison; the fastest counts")
    add("--work", type=Path, help="keeps the generated inputs; use one folder per sample")
    options = parser.parse_args()
    if unknown := set(options.cases) - {*kind.quick, *kind.long}:
        parser.error(f"unknown case {unknown.pop()}")
    if not shutil.which("time"):
        parser.error("GNU time is not installed")
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    # An installed package has its bytecode; a checkout must be allowed to write it.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        benchmarks = kind(options, options.work or Path(temporary))
        tiny = inputs.first_records(benchmarks.files, 2000, benchmarks.work)
        # These write the bytecode, and compile most kernels on small inputs.
        cresval_resample([tiny], [*RELATIVE, "--memory", "100kB"], benchmarks.out)
        measure([*CRESVAL, "check", "wjj_precision"])
        for name in options.cases:
            case: Callable[[], None] = getattr(benchmarks, name)
            print(f"{name}: {case.__doc__}")
            case()


if __name__ == "__main__":
    main(Benchmarks)
