"""The CPU time of a study and of a scan with Rivet's analyses, over that of one plain Rivet run.

python benchmarks/showering.py ../shared/samples/ttbar-lhe/ttbar.lhe.gz DIR --files 1
python benchmarks/rivet.py DIR/hadrons-0.hepmc.zst
"""

import argparse
import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from measure import CRESVAL, cpu_of_children

from cresval.formats.compression import decompressed
from cresval.rivet.installation import find_rivet

ANALYSES = (
    "MC_TTBAR,MC_PARTONICTOPS,MC_JETS,MC_WJETS,MC_WINC,MC_KTSPLITTINGS,"
    "ATLAS_2018_I1656578,ATLAS_2019_I1750330,CMS_2018_I1662081,CMS_2018_I1663958"
)
VARIANTS = {
    "absolute": {"preset": "safe-absolute", "max_cell_size": 500},
    "relative": {"preset": "safe-relative", "max_cell_size": 1},
    "resonant": {"preset": "relative-resonant", "max_cell_size": 1},
}


def cpu_seconds(command: Sequence[object], variables: Mapping[str, str] | None = None) -> float:
    """With all the processes that it starts. A failed verdict is no failure here."""
    before, environment = cpu_of_children(), {**os.environ, **(variables or {})}
    run = subprocess.run(
        list(map(str, command)),
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        check=False,
    )
    if run.returncode not in ((0, 1) if command[: len(CRESVAL)] == CRESVAL else (0,)):
        raise SystemExit(run.stderr[-2000:])
    return cpu_of_children() - before


def main(events: Path, analyses: str, scan: bool, keep: Path | None) -> None:
    rivet = find_rivet()
    with tempfile.TemporaryDirectory() as name:
        folder = keep or Path(name)
        folder.mkdir(exist_ok=True)
        # Both get plain text, since Rivet does not read every compression.
        text = Path(name) / "events.hepmc"
        with events.open("rb") as file, decompressed(file) as stream, text.open("wb") as out:
            shutil.copyfileobj(stream, out)
        names = [f"rivet:{analysis}" for analysis in analyses.split(",")]
        study = {"sample": str(text), "analyses": names, "variants": VARIANTS}
        config = folder / "study.yaml"
        config.write_text(json.dumps(study | {"tolerances": {"bias": 0.33}}))

        path = {"PATH": f"{rivet.python.parent}{os.pathsep}{os.environ['PATH']}"}
        options = ["-q", "-a", analyses, "-o", folder / "plain.yoda"]
        plain = cpu_seconds([rivet.program, text, *options], path)
        print(f"{'plain Rivet ' + rivet.version:34}{plain:7.1f} s")
        for command in ("study", "scan") if scan else ("study",):
            seconds = cpu_seconds([*CRESVAL, command, config, "-o", folder / command])
            label = f"study of {len(VARIANTS)} variants"
            if command == "scan":
                tried = json.loads((folder / "scan/scan.json").read_text())["variants"]
                label = f"scan of {sum(map(len, tried.values()))} sizes"
            print(f"{label:34}{seconds:7.1f} s  {seconds / plain:.2f} times Rivet's")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", type=Path, help="a HepMC file")
    parser.add_argument("--analyses", default=ANALYSES, help="with commas")
    parser.add_argument("--no-scan", dest="scan", action="store_false")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the results")
    main(**vars(parser.parse_args()))
