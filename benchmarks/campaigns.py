"""Campaigns: their gain and bias, the cost of a job and of a merge, and a chain on real pipes.

python benchmarks/campaigns.py jobs SAMPLE_FOLDER WORK_FOLDER
python benchmarks/campaigns.py cost MODEL FILE
python benchmarks/campaigns.py chain MODEL WORK_FOLDER 'GENERATOR COMMAND WITH {job}'
python benchmarks/campaigns.py toy WORK_FOLDER JOBS...
"""

import argparse
import json
import logging
import os
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np
import production
import toy
from learned import toy_bias
from measure import CRESVAL, cpu_of_children, measure

import cresval
from cresval import campaign
from cresval.campaign.folder import CampaignFolder
from cresval.campaign.job import open_job
from cresval.formats.batch import Batch
from cresval.formats.compression import decompressed
from cresval.formats.registry import open_events
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Floats, Ints
from cresval.pipeline.inputs.sample import find_files

_JOB, _TOY_JOB = 2000, 1000
_END = b"HepMC::Asciiv3-END_EVENT_LISTING\n"


def _job_texts(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        head, *events = decompressed(file).read().removesuffix(_END).split(b"\nE ")
    for start in range(0, len(events), _JOB):
        yield b"\nE ".join([head, *events[start : start + _JOB]]).rstrip() + b"\n" + _END


def _merge(folder: Path, *options: object) -> str:
    started = cpu_of_children()
    run = measure(
        [*CRESVAL, "campaign", "merge", folder / "ledgers", "-o", folder / "merged", *options]
    )
    index = json.loads((folder / "merged/campaign.json").read_text())
    events, size = (
        index["generated_events"],
        sum(one.stat().st_size for one in folder.glob("ledgers/*")),
    )
    gap = max(abs(one["Σw final"] / one["Σw generated"] - 1) for one in index["weights"].values())
    return (
        f"{index['job_count']:,} jobs, {size / events:.0f} bytes of ledger an event; "
        f"{index['outcome']}; "
        f"sums off by {gap:.0e}; merge {1e6 * (cpu_of_children() - started) / events:.0f} µs an "
        f"event, {run.memory / 1e9:.2f} GB"
    )


def _final_weights(folder: Path, job: str, numbers: Ints) -> Floats:
    """For each generated event of a job, whose rising `numbers` are given."""
    found, weights = CampaignFolder(folder / "merged").read_job(job), np.zeros(len(numbers))
    is_event = found.numbers >= 0
    weights[np.searchsorted(numbers, found.numbers[is_event])] = found.weights[is_event, 0]
    return weights


def jobs(options: argparse.Namespace) -> None:
    """The first file is the pilot, and all files are cut into jobs."""
    files, folder = find_files(options.sample)[: options.files], options.work
    table = production.observed(find_files(options.sample), folder / "observed.npz")
    print(campaign.train(files[0], folder / "model"))
    numbers, recoils = {}, []
    for file in files:
        for number, text in enumerate(_job_texts(file)):
            source, job = folder / "job.hepmc", f"{file.stem}-{number}"
            source.write_bytes(text)
            campaign.filter(
                folder / "model", source, os.devnull, job=job, ledger=folder / "ledgers" / job
            )
            with open_events(source) as events:
                particles = [batch.particles for batch in events.batches() if len(batch)]
            numbers[job] = np.hstack([np.asarray(one.event_numbers) for one in particles])
            recoils += [
                ak.to_numpy(ak.sum(cresval.Events(one).decayed("top"), axis=1).pt)
                for one in particles
            ]
    print(_merge(folder))
    after = np.hstack([_final_weights(folder, *job) for job in numbers.items()])
    table = {name: values[: len(after)] for name, values in table.items()}
    production.report_bias(table, after)
    old, new = (one[np.hstack(recoils) > 250] for one in (table["weights"], after))
    moved, error = (new - old).sum() / old.sum(), np.linalg.norm(old) / old.sum()
    print(f"  pT(tt̄) above 250 GeV moves by {moved:+.2%}, where the error is {error:.2%}")


def cost(options: argparse.Namespace) -> None:
    """The start of a job with an empty cache and with a prepared one, and then a whole file."""
    with tempfile.TemporaryDirectory() as name:
        folder, os.environ["NUMBA_CACHE_DIR"] = Path(name), f"{name}/cache"
        with options.file.open("rb") as file:
            text = decompressed(file).read(2**18)
        (folder / "few.hepmc").write_bytes(text[: text.rindex(b"\nE ") + 1] + _END)
        command = [
            *CRESVAL,
            "campaign",
            "filter",
            options.model,
            "-o",
            os.devnull,
            "--job",
            "a",
            "--ledger",
            folder / "a",
        ]
        for label, source in (
            ("empty cache", folder / "few.hepmc"),
            ("prepared", folder / "few.hepmc"),
            ("whole file", options.file),
        ):
            started = cpu_of_children()
            run = measure([*command, source])
            print(
                f"  {label}: {cpu_of_children() - started:.1f} s of CPU, {run.memory / 1e6:.0f} MB",
                flush=True,
            )
        print(f"  {run.log.splitlines()[0]}")


def chain(options: argparse.Namespace) -> None:
    """Each job's events go through a pipe to one Rivet, and through `filter` to another."""
    folder, ours = options.work, shlex.join(CRESVAL)
    folder.mkdir(parents=True, exist_ok=True)
    rivet, model = f"rivet -q -a {options.analysis}", shlex.quote(str(options.model.absolute()))
    for job in range(options.jobs):
        script = (
            f"set -eo pipefail; exec 3> >({rivet} -o all-{job}.yoda /dev/stdin); "
            f"{options.generator.format(job=job)} | tee /dev/fd/3 | {ours} campaign filter {model} "
            f"- -o - --job {job} --ledger ledgers/{job} | {rivet} -o kept-{job}.yoda /dev/stdin; "
            "exec 3>&-; wait $!"
        )
        subprocess.run(["bash", "-c", script], cwd=folder, check=True, capture_output=True)
    for side in ("all", "kept"):
        pieces = [f"{side}-{job}.yoda" for job in range(options.jobs)]
        subprocess.run(
            ["rivet-merge", "-e", "-o", f"{side}.yoda", *pieces],
            cwd=folder,
            check=True,
            capture_output=True,
        )
    results = cresval.compare(folder / "all.yoda", folder / "kept.yoda")
    pulls = np.array(
        [
            one["chi2_per_dof"]
            for one in results.to_dict()["variants"]["after"]["histograms"].values()
        ],
        float,
    )
    misses = [one["measure"] for one in results.to_dict()["variants"]["after"]["verdict"]["misses"]]
    print(f"  misses: {misses}; χ²/dof {np.nanmean(pulls):.2f} in {len(pulls)} histograms")


def toys(options: argparse.Namespace) -> None:
    """The toy's jobs write only ledgers, and larger campaigns use those of smaller ones."""
    folder, names = options.work, WeightNames.of(["Weight"])
    campaign.train(
        toy.write(folder / "pilot.hepmc.zst", 50_000, 0), folder / "model", stage="showered"
    )
    numbers = np.arange(_TOY_JOB)
    for count in options.jobs:
        for job, piece in enumerate(toy.pieces(count * _TOY_JOB, 1, _TOY_JOB)):
            if not (ledger := folder / "ledgers" / str(job)).exists():
                batch = Batch(
                    replace(piece.particles, event_numbers=numbers),
                    piece.weights[:, None],
                    numbers >= 0,
                )
                with open_job(folder / "model", str(job), ledger, "the toy") as running:
                    left = int(running.choose(batch, names).keep.sum())
                    running.finish(FileTotals.of_batch(batch, names), left)
        print(_merge(folder, "--memory", options.memory))
        weights = np.hstack([_final_weights(folder, str(job), numbers) for job in range(count)])
        biases = list(toy_bias(toy.pieces(len(weights), 1, _TOY_JOB), weights).values())
        gain = len(weights) / np.count_nonzero(weights)
        print(f"  gain {gain:.2f}; bias² {np.mean(biases):.2f}, at most {max(biases):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    paths = {
        jobs: ("sample", "work"),
        cost: ("model", "file"),
        chain: ("model", "work"),
        toys: ("work",),
    }
    parsers = {part: parts.add_parser(part.__name__.replace("toys", "toy")) for part in paths}
    for part, names in paths.items():
        parsers[part].set_defaults(part=part)
        for name in names:
            parsers[part].add_argument(name, type=Path)
    parsers[jobs].add_argument("--files", type=int, help="use only so many")
    parsers[chain].add_argument("generator", help="writes HepMC to standard output")
    parsers[chain].add_argument("--jobs", type=int, default=20)
    parsers[chain].add_argument("--analysis", default="MC_JETS")
    parsers[toys].add_argument("jobs", type=int, nargs="+")
    parsers[toys].add_argument("--memory", default="3GB")
    logging.disable(logging.WARNING)
    options = parser.parse_args()
    options.part(options)


if __name__ == "__main__":
    main()
