"""The files of a sample: pieces that are independent of each other, each with both parts."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .cost import cpu_seconds
from .pieces import cut, store
from .sherpa import Sherpa

CARDS = Path(__file__).parents[2] / "configs/cards"
# The records of each part in one piece. A real-emission event has about 13.
RECORDS = {"born": 5_000, "real": 225_000}
PIECE = sum(RECORDS.values())


@dataclass(frozen=True)
class Sample:
    folder: Path

    def files(self, part: str) -> list[Path]:
        return sorted((self.folder / part).glob("[0-9]*.hepmc.zst"))

    @property
    def pieces(self) -> int:
        return min(len(self.files(part)) for part in RECORDS)

    def costs(self) -> list[dict[str, Any]]:
        log = self.folder / "costs.jsonl"
        return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []

    def generate(self, records: float, program: Path) -> None:
        """Add pieces until there are that many records."""
        pieces = math.ceil(records / PIECE)
        for index, part in enumerate(RECORDS):
            card = CARDS / f"wjj-sherpa2-{part}.dat"
            sherpa = Sherpa(program, card, self.folder / "sherpa" / part)
            with self._timed("preparation", part):
                sherpa.prepare()
            if len(self.files(part)) < pieces:
                with self._timed("generation", part):
                    self._add_files(sherpa, part, index, pieces)

    def _add_files(self, sherpa: Sherpa, part: str, part_index: int, pieces: int) -> None:
        """One process makes them all, since Sherpa takes long to start."""
        (self.folder / part).mkdir(exist_ok=True)
        first = len(self.files(part)) + 1
        # No two runs that have left a file have the same seed.
        seed = first * len(RECORDS) + part_index
        reading, writing = os.pipe()
        link = sherpa.folder / "pipe.hepmc"
        link.unlink(missing_ok=True)
        link.symlink_to(f"/dev/fd/{writing}")
        settings = ("EVENTS=2000000000", f"RANDOM_SEED={seed}", "EVENT_OUTPUT=HepMC_Short[pipe]")
        process = sherpa.start(f"events-{first}.log", *settings, pass_fds=[writing])
        os.close(writing)
        try:
            with os.fdopen(reading, "rb") as stream:
                for number, text in enumerate(cut(stream, RECORDS[part]), first):
                    path = self.folder / part / f"{number:05}.hepmc.zst"
                    store(text, path)
                    print(f"{part}: {number} of {pieces} files", flush=True)
                    if number == pieces:
                        return
        finally:
            process.kill()
            process.wait()
        raise SystemExit(f"Sherpa stopped early; see {sherpa.folder / f'events-{first}.log'}")

    @contextmanager
    def _timed(self, step: str, part: str) -> Iterator[None]:
        started, files = cpu_seconds(), len(self.files(part))
        try:
            yield
        finally:
            cost = {
                "step": step,
                "part": part,
                "files": len(self.files(part)) - files,
                "cpu_seconds": round(cpu_seconds() - started, 1),
            }
            with (self.folder / "costs.jsonl").open("a") as log:
                print(json.dumps(cost), file=log)
