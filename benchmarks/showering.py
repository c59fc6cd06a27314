"""Top pairs with hadrons and multiple interactions, showered by Pythia from MC@NLO events.

python benchmarks/showering.py ../shared/samples/ttbar-lhe/ttbar.lhe.gz DIR --files 10 --events 2000
"""

import argparse
import gzip
import re
import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from cresval.formats.compression import Compression
from cresval.system.atomic import atomic_file

sys.path.insert(0, str(Path(__file__).parents[1] / "docs" / "examples"))
from pythia import MC_AT_NLO, particle_lines  # type: ignore[import-not-found]

SEMILEPTONIC = ("24:onMode = off", "24:onPosIfAny = 11 13", "24:onNegIfAny = 1 2 3 4")
CROSS_SECTION = "672.0 4.7"
# MadGraph's ids for both scales doubled, and both halved.
VARIATIONS = {"MUR2_MUF2": "1005", "MUR0.5_MUF0.5": "1009"}


def lhe_pieces(path: Path) -> Iterator[str]:
    """The header, and then each event."""
    with gzip.open(path, "rt") as file:
        lines: list[str] = []
        for line in file:
            lines.append(line)
            if line.strip() in ("</init>", "</event>"):
                yield "".join(lines)
                lines.clear()


def weights_of(event: str) -> list[float]:
    nominal = float(event.split("\n")[1].split()[2])
    stated = dict(re.findall(r"<wgt id='(\d+)'>\s*(\S+)", event))
    return [nominal, *(float(stated[number]) for number in VARIATIONS.values())]


def hepmc_records(header: str, events: list[str], first_number: int) -> Iterator[str]:
    import pythia8mc

    with tempfile.NamedTemporaryFile("w", suffix=".lhe") as lhe:
        lhe.write(header + "".join(events) + "</LesHouchesEvents>\n")
        lhe.flush()
        pythia: Any = pythia8mc.Pythia("", False)
        source = ("Beams:frameType = 4", f"Beams:LHEF = {lhe.name}")
        seed = ("Random:setSeed = on", f"Random:seed = {first_number}")
        for setting in ("Print:quiet = on", *source, *seed, *MC_AT_NLO, *SEMILEPTONIC):
            assert pythia.readString(setting), setting
        assert pythia.init()
        for number, event in enumerate(events, first_number):
            if not pythia.next():
                continue
            weights = weights_of(event)
            assert abs(pythia.infoPython().weight() / weights[0] - 1) < 1e-6, "out of step"
            lines, vertices = particle_lines(pythia.event)
            yield (
                f"E {number} {vertices} {pythia.event.size() - 1}\nU GEV MM\n"
                f"W {' '.join(map(repr, weights))}\n"
                f"A 0 GenCrossSection {CROSS_SECTION} -1 -1\n" + "\n".join(lines) + "\n"
            )


def shower(lhe: Path, folder: Path, files: int, events: int) -> list[Path]:
    """Files that are there already are left as they are."""
    pieces = lhe_pieces(lhe)
    header = next(pieces)
    names = "\\|".join(["Weight", *VARIATIONS])
    start = f"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nW {names}\n"
    compression = Compression.parse("zstd_3")
    paths = [folder / f"hadrons-{number}.hepmc.zst" for number in range(files)]
    for number, path in enumerate(paths):
        chosen = list(islice(pieces, events))
        if path.exists():
            continue
        records = hepmc_records(header, chosen, number * events + 1)
        with atomic_file(path) as file:
            file.write(compression.compress(start.encode()))
            while text := "".join(islice(records, 100)):
                file.write(compression.compress(text.encode()))
            file.write(compression.compress(b"HepMC::Asciiv3-END_EVENT_LISTING\n"))
    return paths


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("lhe", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, default=10)
    parser.add_argument("--events", type=int, default=2000, help="in each file")
    shower(**vars(parser.parse_args()))
