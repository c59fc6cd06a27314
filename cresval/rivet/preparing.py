"""From the names of Rivet's analyses and the start of a sample to a source of histograms."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError, RecordError
from cresval.formats.batch import Particles
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.rivet import records
from cresval.rivet.beams import Beams, in_words
from cresval.rivet.choosing import choose
from cresval.rivet.finalising import Showing
from cresval.rivet.installation import Installation, find_rivet, reads_weights
from cresval.rivet.labels import PlotFile
from cresval.rivet.layout import Layout
from cresval.rivet.probing import Prober, analyses_of
from cresval.rivet.process import Process, RivetError, Setup, in_use
from cresval.rivet.settings import RivetAnalysis, RivetSettings
from cresval.rivet.source import RivetSource, explained
from cresval.rivet.yoda_text import analysis_of

# The analyses are tried out on the first records, up to these limits.
_PROBED_RECORDS, _PROBED_PARTICLES = 200, 3000
_FIRST_BYTES = 2**20
_USUAL_BEAMS = Beams.head_on([2212, 2212], [6500.0, 6500.0])
_ANY_PARTICLE = 10000
_NO_PRELOADS = "\ncresval cannot preload files; choose an option that needs none, if there is one"


@dataclass(frozen=True)
class Start:
    """The first records of a sample."""

    place: str
    particles: Particles
    stated_beams: Sequence[Sequence[float]] = ()  # the PDG id and energy of each, from a header

    @classmethod
    def of_files(cls, files: Sequence[Path], options: ReadOptions) -> "Start":
        options = replace(options, chunk_bytes=_FIRST_BYTES)
        for path in files:
            with open_events(path, options) as file:
                if batch := next(filter(len, file.batches()), None):
                    return cls(str(path), batch.particles, file.beams)
        raise CresvalError(f"{files[0]}: the sample has no events")


def prepare(
    analyses: Sequence[RivetAnalysis], settings: RivetSettings, start: Start
) -> RivetSource:
    rivet = find_rivet(settings.program)
    beams, remarks = _beams(start, settings)
    remarks += _what_records_lack(start, beams)
    with _started(rivet, analyses, settings, beams, start.place) as (process, facts, warnings):
        prober = _probe(process, start, beams)
        choice = choose(prober)
    behaviour, setup = prober.behaviour, process.setup
    if not choice.forms:
        reasons = "".join(f". {path}: {why}" for path, why in list(choice.left_out.items())[:1])
        raise CresvalError(f"no histogram of {', '.join(setup.analyses)} can be judged{reasons}")

    plots = {name: PlotFile(about["plot_file"]) for name, about in facts.items()}
    no_plots = PlotFile("")
    labels = {
        path: plots.get(analysis_of(path), no_plots).labels(path)
        for path in [*choice.forms, *choice.shown]
    }
    exact = analyses_of(behaviour.needs_moments)
    with_all_moments = {path for path in behaviour.state.objects if analysis_of(path) in exact}
    data_files = [about["data_file"] for about in facts.values() if about["data_file"]]
    users_libraries = list(filter(rivet.is_users_library, setup.libraries))
    remarks += [f"Rivet warns: {warning}" for warning in warnings]
    remarks += [*choice.remarks, *_doubts(facts, users_libraries)]
    return RivetSource(
        rivet.version,
        setup,
        beams,
        Layout.of(behaviour.state, choice.forms, labels, with_all_moments),
        prober.spans,
        frozenset(behaviour.not_linear),
        Showing(labels, choice.shown, choice.left_out, choice.unfinished, data_files),
        remarks,
        users_libraries,
    )


def _beams(start: Start, settings: RivetSettings) -> tuple[Beams, list[str]]:
    found = Beams.of_first_record(start.particles)
    if start.stated_beams and all(pid and energy > 0 for pid, energy in start.stated_beams):
        pids, energies = zip(*start.stated_beams, strict=True)
        found = Beams.head_on(pids, energies)
    if found and settings.beams:
        return found, [f"{start.place} has beams, {found}, so those under `rivet:` are not used"]
    if found:
        return found, []
    if settings.beams:
        return Beams.head_on(settings.beams.pids, settings.beams.energies), []
    return _USUAL_BEAMS, [
        f"{start.place} does not say what collided, so Rivet is told {_USUAL_BEAMS}; in a study, "
        "`rivet: {beams: {pids: [2212, 2212], energies: [6800, 6800]}}` says otherwise"
    ]


def _what_records_lack(start: Start, beams: Beams) -> list[str]:
    particles, lacks = start.particles, []
    if particles.graph is None:
        lacks.append("has no history, so to Rivet all particles are prompt and nothing has decayed")
    elif beams.are_in_records and not records.is_passed_as_written(particles, beams):
        lacks.append("reaches Rivet without the positions of its vertices and without attributes")
    if particles.missing is not None:
        lacks.append("lacks the soft particles, so Rivet's jets and missing momentum are off")
    return [f"{start.place} {lack}" for lack in lacks]


@contextlib.contextmanager
def _started(
    rivet: Installation,
    analyses: Sequence[RivetAnalysis],
    settings: RivetSettings,
    beams: Beams,
    place: str,
) -> Iterator[tuple[Process, dict[str, Any], list[str]]]:
    """A process with all the analyses running, what Rivet knows of each, and its warnings."""
    names = [analysis.name for analysis in analyses]
    process = Process(_setup(rivet, analyses, settings, beams, rivet.libraries_with(names)))
    with contextlib.ExitStack() as stack:
        stack.callback(process.close)
        if len(process.ask("running")) < len(names):
            rivet.refuse_unknown(names)
            process.close()
            process = Process(_setup(rivet, analyses, settings, beams, rivet.libraries))
            stack.callback(process.close)
        facts = process.ask("describe")
        try:
            warnings = process.start()
        except RivetError as error:
            if "incompatible with" not in str(error):
                hint = _NO_PRELOADS if "preload" in str(error) else ""
                raise CresvalError(f"in init() of {', '.join(names)}: {error}{hint}") from None
            raise _wrong_beams(facts, beams, place, str(error)) from None
        running = process.ask("running")
        if dropped := {name: about for name, about in facts.items() if name not in running}:
            said = next((line for line in warnings if "incompatible" in line), "")
            raise _wrong_beams(dropped, beams, place, f"Rivet says: {said}")
        stack.pop_all()
    with in_use(process):
        yield process, facts, warnings


def _setup(
    rivet: Installation,
    analyses: Sequence[RivetAnalysis],
    settings: RivetSettings,
    beams: Beams,
    libraries: tuple[Path, ...],
) -> Setup:
    variables = {key: value for key, value in os.environ.items() if key.startswith("RIVET_")}
    for key in [key for key in variables if key.endswith("_PATH")]:
        # A Dask worker has another working directory.
        folders = variables[key].split(":")
        variables[key] = ":".join(folder and str(Path(folder).absolute()) for folder in folders)
    return Setup(
        rivet.python,
        tuple(analysis.with_options for analysis in analyses),
        libraries,
        tuple((status.st_size, status.st_mtime_ns) for status in map(Path.stat, libraries)),
        tuple(sorted(variables.items())),
        not settings.ignore_beams,
        records.beams_only(beams),
    )


def _wrong_beams(facts: Mapping[str, Any], beams: Beams, place: str, words: str) -> CresvalError:
    name, about = next(iter(facts.items()))
    pids = " or ".join(in_words(pair) for pair in about["beam_pids"] if _ANY_PARTICLE not in pair)
    energies = " or ".join(f"{a:g} + {b:g}" for a, b in about["beam_energies"][:6])
    needed = " at ".join(filter(None, [pids, energies and f"{energies} GeV"])) or "other beams"
    return CresvalError(
        f"{name} is for {needed}, but {place} has {beams}. {words}. --ignore-beams (in a study, "
        "`rivet: {ignore_beams: true}`) runs it all the same"
    )


def _probe(process: Process, start: Start, beams: Beams) -> Prober:
    particles = start.particles
    count = int(np.searchsorted(particles.offsets, _PROBED_PARTICLES))
    count = min(count, _PROBED_RECORDS, len(particles))
    try:
        return Prober(process, records.hepmc_text(particles, beams, 0, count), count)
    except RivetError as failure:
        error = explained(failure, process, particles, beams)
        record = f", record {error.record + 1}" if isinstance(error, RecordError) else ""
        raise CresvalError(f"{start.place}{record}: {error}") from None


def _doubts(facts: Mapping[str, Any], users_libraries: Sequence[Path]) -> Iterator[str]:
    """What the first records cannot rule out."""
    if names := [name for name, about in facts.items() if not about["is_reentrant"]]:
        yield (
            f"{', '.join(names)}: not marked as re-entrant. If finalize() uses what was counted "
            "outside of booked objects, its results are wrong here; the verdict does not rest on "
            "them"
        )
    for library in filter(reads_weights, users_libraries):
        yield (
            f"{library} reads the weights of events. It sees the weight 1 for every record, so "
            "what it fills or cuts by weight is wrong here"
        )
