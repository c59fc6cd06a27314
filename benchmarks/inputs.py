"""Inputs for the benchmarks, made from real events. None of them is a physics sample."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyhepmc

from cresval.arrays import Floats, Ints, offsets_of, ragged_indices
from cresval.atomic import atomic_file
from cresval.formats import emit
from cresval.formats.batch import Batch, Particles
from cresval.formats.compression import Compression
from cresval.formats.hepmc import HepMC2
from cresval.formats.reader import EventFile
from cresval.objects.species import is_parton_or_hadron
from cresval.threads import available_threads, ordered_map

# Multiples of the golden angle never come close to each other.
_TURN = math.pi * (3 - math.sqrt(5))
_ZSTD = Compression.parse("zstd")
_DIGITS = 7  # as in the samples

Change = Callable[[Batch], tuple[Particles, Floats]]


def _batches(files: Sequence[Path]) -> Iterator[Batch]:
    for path in files:
        with EventFile(path) as file:
            yield from filter(len, file.batches(history=False))


def _write(path: Path, files: Sequence[Path], change: Change) -> Path:
    def text(item: tuple[int, Batch]) -> bytes | memoryview:
        number, batch = item
        numbers = 10**5 * number + np.cumsum(batch.event_starts)
        return _ZSTD.compress(emit.hepmc2_records(*change(batch), numbers, _DIGITS))

    if not path.exists():
        with atomic_file(path) as out:
            out.write(_ZSTD.compress(emit.HEADER))
            out.writelines(ordered_map(text, enumerate(_batches(files)), available_threads()))
            out.write(_ZSTD.compress(HepMC2.footer))
    return path


def turned_copies(files: Sequence[Path], copies: int, folder: Path) -> list[Path]:
    """One file per copy, turned about the beam; every other one is mirrored in z."""

    def turned(copy: int) -> Change:
        cos, sin = math.cos(copy * _TURN), math.sin(copy * _TURN)

        def change(batch: Batch) -> tuple[Particles, Floats]:
            px, py, pz, energy = batch.particles.momenta.T
            momenta = np.column_stack(
                [cos * px - sin * py, sin * px + cos * py, pz * (-1) ** copy, energy]
            )
            return replace(batch.particles, momenta=momenta), batch.weights[:, 0]

        return change

    return [
        _write(folder / f"turned-copy-{i:03}.hepmc.zst", files, turned(i)) for i in range(copies)
    ]


def _pick(particles: Particles, rows: Ints, counts: Ints) -> Particles:
    return Particles(
        offsets_of(counts), particles.pids[rows], particles.momenta[rows], particles.ancestry[rows]
    )


def with_many_jets(files: Sequence[Path], folder: Path) -> Path:
    """Every record of an event also gets the partons of two other events: about six jets."""

    def change(batch: Batch) -> tuple[Particles, Floats]:
        own, firsts = batch.particles, np.flatnonzero(batch.event_starts)
        events, counts = np.cumsum(batch.event_starts), np.diff(own.offsets)
        sources = [np.arange(len(batch)), *(firsts[(events + k) % len(firsts)] for k in (7, 19))]
        records = np.column_stack(sources).ravel()
        rows = ragged_indices(own.offsets[records], counts[records])
        slots = np.repeat(np.arange(len(records)), counts[records])
        kept = (slots % 3 == 0) | is_parton_or_hadron(own.pids[rows])
        return _pick(own, rows[kept], np.bincount(slots[kept] // 3)), batch.weights[:, 0]

    return _write(folder / "overlaid-jets.hepmc.zst", files, change)


def all_negative(files: Sequence[Path], folder: Path, *, identical: bool) -> Path:
    first = next(_batches(files)).particles

    def change(batch: Batch) -> tuple[Particles, Floats]:
        count = first.offsets[1]
        same = _pick(first, np.tile(np.arange(count), len(batch)), np.full(len(batch), count))
        return same if identical else batch.particles, -np.abs(batch.weights[:, 0])

    return _write(folder / f"negative-{len(files)}-{identical}.hepmc.zst", files, change)


def joined(files: Sequence[Path], folder: Path) -> Path:
    path = folder / "joined.hepmc.zst"
    with atomic_file(path) as out:
        out.writelines(file.read_bytes() for file in files)
    return path


def first_events(files: Sequence[Path], folder: Path) -> Path:
    batch, path = next(_batches(files)), folder / "tiny.hepmc"
    counts = np.diff(batch.particles.offsets[:101])
    particles = _pick(batch.particles, np.arange(counts.sum()), counts)
    text = emit.hepmc2_records(particles, batch.weights[: len(counts), 0], np.arange(len(counts)))
    with atomic_file(path) as out:
        out.write(emit.HEADER + text + HepMC2.footer)
    return path


def as_lhe(files: Sequence[Path], folder: Path) -> Path:
    """The same records as Les Houches events, in the layout that MadGraph writes."""
    path = folder / "converted.lhe.zst"
    init = "<init>\n2212 2212 6500 6500 0 0 1 1 -4 1\n1 0 1 1\n</init>\n"
    particle = "%9d %2d %4d %4d    0    0 %+.10e %+.10e %+.10e %.10e "
    particle += "0.0000000000e+00 0.0000e+00 9.0000e+00\n"
    beams = "".join(particle % (21, -1, 0, 0, 0, 0, pz, 6500) for pz in (6500, -6500))
    if path.exists():
        return path
    with atomic_file(path) as out:
        out.write(_ZSTD.compress(f'<LesHouchesEvents version="1.0">\n{init}'.encode()))
        for batch in _batches(files):
            own = batch.particles
            lines = [
                particle % (pid, 1, 1, 2, *p)
                for pid, p in zip(own.pids.tolist(), own.momenta.tolist(), strict=True)
            ]
            events = [
                f"<event>\n{b - a + 2} 1 {weight:+.8e} 91 0.0078 0.118\n"
                f"{beams}{''.join(lines[a:b])}</event>\n"
                for a, b, weight in zip(
                    own.offsets[:-1], own.offsets[1:], batch.weights[:, 0], strict=True
                )
            ]
            out.write(_ZSTD.compress("".join(events).encode()))
        out.write(_ZSTD.compress(b"</LesHouchesEvents>\n"))
    return path


def turned_hadrons(source: Path, copies: int, folder: Path) -> Path:
    """HepMC2 with the whole event history, turned and mirrored by HepMC itself."""
    path = folder / f"turned-hadrons-{copies}.hepmc"
    if not path.exists():
        partial = path.with_suffix(".partial")
        with pyhepmc.open(source) as file:
            events = list(file)
        with pyhepmc.open(partial, "w", format="hepmc2", precision=12) as out:
            for copy in range(copies):
                for number, event in enumerate(events, copy * len(events)):
                    event.event_number = number
                    out.write(event)
                    event.rotate(pyhepmc.FourVector(0, 0, _TURN, 0))
                    event.reflect(2)
        partial.replace(path)
    return path
