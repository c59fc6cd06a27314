"""Inputs for the benchmarks, made from real events. None of them is a physics sample."""

import math
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyhepmc

from cresval.formats.batch import Batch, Particles
from cresval.formats.compression import Compression
from cresval.formats.hepmc import emit
from cresval.formats.hepmc.dialect import HepMC2
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.numerics.arrays import Floats, Ints, offsets_of, ragged_indices
from cresval.objects.species import is_parton_or_hadron
from cresval.system.atomic import atomic_file
from cresval.system.machine import available_threads
from cresval.system.threads import ordered_map

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Multiples of the golden angle never come close to each other.
_TURN = math.pi * (3 - math.sqrt(5))
_ZSTD = Compression.parse("zstd")
_DIGITS = 7  # as in the samples

Change = Callable[[Batch], tuple[Particles, Floats]]


def _batches(files: Sequence[Path]) -> Iterator[Batch]:
    for path in files:
        with open_events(path) as file:
            yield from filter(len, file.batches(history=False))


def _write(path: Path, batches: Iterable[Batch], change: Change) -> Path:
    def text(item: tuple[int, Batch]) -> bytes | memoryview:
        number, batch = item
        numbers = 10**5 * number + np.cumsum(batch.event_starts)
        return _ZSTD.compress(emit.hepmc2_records(*change(batch), numbers, _DIGITS))

    if not path.exists():
        with atomic_file(path) as out:
            out.write(_ZSTD.compress(emit.HEADER))
            out.writelines(ordered_map(text, enumerate(batches), available_threads()))
            out.write(_ZSTD.compress(HepMC2.footer))
    return path


def _turned(px: Any, py: Any, pz: Any, copy: int) -> tuple[Any, Any, Any]:
    cos, sin = math.cos(copy * _TURN), math.sin(copy * _TURN)
    return cos * px - sin * py, sin * px + cos * py, pz * (-1) ** copy


def turned_copies(files: Sequence[Path], copies: int, folder: Path) -> list[Path]:
    """One file per copy, turned about the beam; every other one is mirrored in z."""

    def turned(copy: int) -> Change:
        def change(batch: Batch) -> tuple[Particles, Floats]:
            px, py, pz, energy = batch.particles.momenta.T
            momenta = np.column_stack([*_turned(px, py, pz, copy), energy])
            return replace(batch.particles, momenta=momenta), batch.weights[:, 0]

        return change

    return [
        _write(folder / f"turned-copy-{i:03}.hepmc.zst", _batches(files), turned(i))
        for i in range(copies)
    ]


def _pick(particles: Particles, rows: Ints, counts: Ints) -> Particles:
    return Particles(
        offsets_of(counts), particles.pids[rows], particles.momenta[rows], particles.ancestry[rows]
    )


def with_many_jets(files: Sequence[Path], folder: Path) -> Path:
    """Every record of an event also gets the partons of two other events: about six jets."""

    def change(batch: Batch) -> tuple[Particles, Floats]:
        particles, firsts = batch.particles, np.flatnonzero(batch.event_starts)
        events, counts = np.cumsum(batch.event_starts), np.diff(particles.offsets)
        sources = [np.arange(len(batch)), *(firsts[(events + k) % len(firsts)] for k in (7, 19))]
        records = np.column_stack(sources).ravel()
        rows = ragged_indices(particles.offsets[records], counts[records])
        slots = np.repeat(np.arange(len(records)), counts[records])
        kept = (slots % 3 == 0) | is_parton_or_hadron(particles.pids[rows])
        return _pick(particles, rows[kept], np.bincount(slots[kept] // 3)), batch.weights[:, 0]

    return _write(folder / "overlaid-jets.hepmc.zst", _batches(files), change)


def all_negative(files: Sequence[Path], folder: Path, *, identical: bool) -> Path:
    first = next(_batches(files)).particles

    def change(batch: Batch) -> tuple[Particles, Floats]:
        count = first.offsets[1]
        same = _pick(first, np.tile(np.arange(count), len(batch)), np.full(len(batch), count))
        return same if identical else batch.particles, -np.abs(batch.weights[:, 0])

    return _write(folder / f"negative-{len(files)}-{identical}.hepmc.zst", _batches(files), change)


def pieces(files: Sequence[Path], count: int, folder: Path, flipped: float = 0) -> list[Path]:
    """Independent samples, `count` from each file. With `flipped`, that share of the events is
    negative at random, so that a sign says nothing about the kinematics.
    """
    paths = []
    for number, file in enumerate(files):
        batches = list(_batches([file]))
        for piece in range(count):
            random = np.random.default_rng([number, piece])
            share = [_every(batch, piece, count, flipped, random) for batch in batches]
            path = folder / f"piece-{file.name}-{piece}-of-{count}-{flipped}.hepmc.zst"
            paths.append(_write(path, filter(len, share), lambda b: (b.particles, b.weights[:, 0])))
    return paths


def _every(batch: Batch, piece: int, count: int, flipped: float, random: Any) -> Batch:
    events = np.cumsum(batch.event_starts) - 1
    rows, weights = np.flatnonzero(events % count == piece), batch.weights[:, :1]
    if flipped:
        sums = np.bincount(events, weights[:, 0])
        signs = np.where(sums < 0, -1, 1) * np.where(random.random(len(sums)) < flipped, -1, 1)
        weights = weights * signs[events, None]
    counts = np.diff(batch.particles.offsets)[rows]
    particles = _pick(
        batch.particles, ragged_indices(batch.particles.offsets[rows], counts), counts
    )
    return replace(
        batch, particles=particles, weights=weights[rows], event_starts=batch.event_starts[rows]
    )


def joined(files: Sequence[Path], folder: Path) -> Path:
    path = folder / "joined.hepmc.zst"
    with atomic_file(path) as out:
        out.writelines(file.read_bytes() for file in files)
    return path


def first_records(files: Sequence[Path], count: int, folder: Path) -> Path:
    def change(batch: Batch) -> tuple[Particles, Floats]:
        counts = np.diff(batch.particles.offsets[: count + 1])
        return _pick(batch.particles, np.arange(counts.sum()), counts), batch.weights[:count, 0]

    with open_events(files[0], ReadOptions(chunk_bytes=2**25)) as file:
        first = next(file.batches())
    return _write(folder / f"first-{count}.hepmc.zst", [first], change)


def as_lhe(files: Sequence[Path], folder: Path, variations: int = 0) -> Path:
    """The same records as LHE in MadGraph's layout; variations repeat the weight."""
    path = folder / f"converted-{len(files)}-{files[0].name}-{variations}.lhe.zst"
    init = "<init>\n2212 2212 6500 6500 0 0 1 1 -4 1\n1 0 1 1\n</init>\n"
    particle = "%9d %2d %4d %4d    0    0 %+.10e %+.10e %+.10e %.10e "
    particle += "0.0000000000e+00 0.0000e+00 9.0000e+00\n"
    beams = "".join(particle % (21, -1, 0, 0, 0, 0, pz, 6500) for pz in (6500, -6500))
    if path.exists():
        return path
    with atomic_file(path) as out:
        out.write(_ZSTD.compress(f'<LesHouchesEvents version="1.0">\n{init}'.encode()))
        for batch in _batches(files):
            particles = batch.particles
            lines = [
                particle % (pid, 1, 1, 2, *p)
                for pid, p in zip(particles.pids.tolist(), particles.momenta.tolist(), strict=True)
            ]
            events = [
                f"<event>\n{b - a + 2} 1 {weight:+.8e} 91 0.0078 0.118\n"
                f"{beams}{''.join(lines[a:b])}"
                + (f"<weights>{f' {weight:.5e}' * variations} </weights>\n" if variations else "")
                + "</event>\n"
                for a, b, weight in zip(
                    particles.offsets[:-1], particles.offsets[1:], batch.weights[:, 0], strict=True
                )
            ]
            out.write(_ZSTD.compress("".join(events).encode()))
        out.write(_ZSTD.compress(b"</LesHouchesEvents>\n"))
    return path


def turned_hadrons(source: Path, events: int, copies: int, folder: Path) -> Path:
    """HepMC2 with the whole event history. Only the momenta are turned, not the vertices."""
    path, converted = (
        folder / f"turned-hadrons-{events}-{copies}.hepmc.zst",
        folder / "converted.hepmc",
    )
    if path.exists():
        return path
    with pyhepmc.open(source) as reader, pyhepmc.open(converted, "w", format="hepmc2") as writer:
        for event in islice(reader, events):
            writer.write(event)
    lines = [line for line in converted.read_bytes().splitlines(True) if line[1:2] == b" "]
    with atomic_file(path) as out:
        out.write(_ZSTD.compress(emit.HEADER))
        for copy in range(copies):
            out.write(_ZSTD.compress(b"".join(_turned_line(line, copy) for line in lines)))
        out.write(_ZSTD.compress(HepMC2.footer))
    return path


def as_hepmc2(source: Path, folder: Path) -> Path:
    """As the HepMC library writes it, since cres reads no HepMC3; compressed as `zstd` would."""
    path, plain = folder / f"hepmc2-{source.name}", folder / "converted.hepmc"
    if path.exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    with pyhepmc.open(source) as reader, pyhepmc.open(plain, "w", format="hepmc2") as writer:
        for event in reader:
            writer.write(event)
    with atomic_file(path) as out, plain.open("rb") as text, zstd.open(out, "wb") as packed:
        shutil.copyfileobj(text, packed)
    plain.unlink()
    return path


def _turned_line(line: bytes, copy: int) -> bytes:
    if line[:1] != b"P":
        return line
    fields = line.split(b" ", 6)
    turned = _turned(float(fields[3]), float(fields[4]), float(fields[5]), copy)
    return b" ".join([*fields[:3], b"%.16e %.16e %.16e" % turned, fields[6]])
