"""The runs of cresval and cres on a sample. A finished run is kept, and is not repeated."""

import json
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from .cost import CRESVAL, cost_of
from .measures import BEST
from .sample import PIECE, RECORDS, Sample
from .spectrum import spectra
from .stored import ROOT, Json, excerpt

# The sizes among which each safe preset looks for the r₋ of the paper's best metric.
LADDERS = {"safe-relative": (0.03, 0.06, 0.12), "safe-absolute": (15, 30, 60)}
CRES_OPTIONS = [
    *("-a", "anti-kt", "-R", "0.4", "-p", "30", "--ptweight", "10", "--max-cell-size", "50"),
    *("--strategy", "any", "--compression", "zstd", "-t", "1"),
]
# For the runs that need not be as large as the sample.
SMALL = 7e5


@dataclass(frozen=True)
class Studies:
    sample: Sample
    memory: str

    @property
    def small(self) -> int:
        return min(self.sample.pieces, round(SMALL / PIECE))

    def nested(self) -> list[Json]:
        """The paper's study on the first 1/64, 1/16 and 1/4 of the pieces, and on all."""
        sizes = {max(1, round(self.sample.pieces / 4**step)) for step in range(4)}
        return [self._papers(pieces) for pieces in sorted(sizes, reverse=True)][::-1]

    def safe(self) -> Json:
        """On all pieces, at the sizes that give the r₋ of `BEST` on a few."""
        ladders = {
            f"{preset}-{step}": {"preset": preset, "max_cell_size": size}
            for preset, sizes in LADDERS.items()
            for step, size in enumerate(sizes)
        }
        tried = self._variants("ladder", self.small, ladders)["samples"]
        target = self._papers(self.small)["samples"][BEST]["negative_fraction"]
        variants = {}
        for preset, sizes in LADDERS.items():
            left = [tried[f"{preset}-{step}"]["negative_fraction"] for step in range(len(sizes))]
            size = np.exp(np.interp(-target, -np.array(left), np.log(sizes)))
            variants[preset] = {"preset": preset, "max_cell_size": float(f"{size:.2g}")}
        return self._variants("safe", self.sample.pieces, variants)

    def shrink(self) -> Json:
        """`shrink`, and `BEST` with the same thinning. No histogram of ours is kept exact."""
        thinned = {"thinned": _wjj_compare()["variants"][BEST] | {"thin": True, "label": None}}

        def run(folder: Path) -> Json:
            found = self._cresval(["shrink", "--weights-only"], self.small, folder)
            variant = _results(folder)["provenance"]["settings"]["variants"]["shrunk"]
            return found | {key: variant[key] for key in ("preset", "max_cell_size")}

        chosen = self._once(f"shrink-{self.small}", run)
        # Its last setting is run again beside the other, so that both fill the paper's histograms.
        shrunk = {key: chosen[key] for key in ("preset", "max_cell_size")} | {"thin": True}
        return {
            "chosen": chosen,
            "compared": self._variants("thinned", self.small, thinned | {"shrunk": shrunk}),
        }

    def against_cres(self) -> Json:
        """cres knows no parts, so both programs take the weights as they are in the files."""
        files = [path for part in RECORDS for path in self.sample.files(part)[: self.small]]

        def run(folder: Path) -> Json:
            links = []
            for path in files:  # cres names its output by the input's name alone
                links.append(link := folder / f"{path.parent.name}-{path.name}")
                link.unlink(missing_ok=True)
                link.symlink_to(path)
            found = {}
            for name, program in (
                ("cresval", [*CRESVAL, "resample", "--json"]),
                ("cres", ["cres"]),
            ):
                output = folder / name
                shutil.rmtree(output, ignore_errors=True)
                command = [*program, *CRES_OPTIONS, "-o", output, *links]
                found[name] = cost_of(command, output, folder / f"{name}.log")
                shutil.rmtree(output)
            ours = (folder / "cresval.log").read_text()
            summary = json.JSONDecoder().raw_decode(ours, ours.index("{\n"))[0]
            found["cresval"]["negative_fraction"] = summary["resampled"]["negative_fraction"]
            theirs = (folder / "cres.log").read_text()
            fraction = re.findall(r"Final negative weight fraction: (\S+)", theirs)[-1]
            found["cres"]["negative_fraction"] = abs(float(fraction))
            return {"records": summary["original"]["records"], **found}

        return self._once(f"cres-{self.small}", run)

    def _papers(self, pieces: int) -> Json:
        """The shipped study, which on the whole sample also writes the weights for figure 3."""
        whole = pieces == self.sample.pieces
        study = _wjj_compare() | {"write_events": whole, "weights_only": whole}

        def run(folder: Path) -> Json:
            found = self._study(study, pieces, folder)
            if whole:
                found["spectra"] = spectra(_results(folder), folder / "out")
            return found

        return self._once(f"{'whole' if whole else 'paper'}-{pieces}", run)

    def _variants(self, name: str, pieces: int, variants: Json) -> Json:
        study = {"analyses": ["CRES_WJETS"], "variants": variants}
        return self._once(f"{name}-{pieces}", lambda folder: self._study(study, pieces, folder))

    def _study(self, study: Json, pieces: int, folder: Path) -> Json:
        path = folder / "study.yaml"
        path.write_text(yaml.safe_dump(study, sort_keys=False))
        return self._cresval(["study", path], pieces, folder)

    def _cresval(self, arguments: list[object], pieces: int, folder: Path) -> Json:
        command = [*CRESVAL, *arguments, "-q", "-t", 1, "--memory", self.memory]
        for part in RECORDS:
            command += ["--part", part, *self.sample.files(part)[:pieces]]
        cost = cost_of([*command, "-o", folder / "out"], folder / "out", folder / "log")
        return excerpt(_results(folder)) | {"cost": cost}

    def _once(self, name: str, run: Callable[[Path], Json]) -> Json:
        folder = self.sample.folder / "runs" / self.memory / name
        if not (kept := folder / "measured.json").exists():
            print(f"running {name}", flush=True)
            folder.mkdir(parents=True, exist_ok=True)
            kept.write_text(json.dumps(run(folder)))
        found: Json = json.loads(kept.read_text())
        return found


def _wjj_compare() -> Json:
    study = yaml.safe_load((ROOT / "configs/wjj_compare.yaml").read_text())
    return {key: study[key] for key in ("title", "analyses", "variants")}


def _results(folder: Path) -> Json:
    results: Json = json.loads((folder / "out/results.json").read_text())
    return results
