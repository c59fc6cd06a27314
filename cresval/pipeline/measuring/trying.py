"""Trying a method on a sample: resampling it, and measuring where the bias shows best."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cresval.pipeline.measuring.measurer import Looks, Measurer
from cresval.pipeline.resampling import resample, stream_for
from cresval.resampling.calibration.noise import removed_noise
from cresval.resampling.keeping import kept_paths
from cresval.resampling.method import Method
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import Scanning, Stream
from cresval.stats.side import MethodFacts, Side


@dataclass(frozen=True)
class Tried:
    side: Side
    resampled: ResampledStream
    stream: Stream

    def discard_weights(self) -> None:
        """Frees the disk; the measurement stays, to resume from."""
        shutil.rmtree(self.stream.folder, ignore_errors=True)


def try_method(
    measurer: Measurer, method: Method, label: str, colour: str, scanning: Scanning | None = None
) -> Tried:
    dataset, resampler = measurer.dataset, method.resampler

    def run(method: Method, scanning: Scanning | None = None) -> tuple[Stream, ResampledStream]:
        averaged, session = dataset.extraction.variations, measurer.session
        stream = stream_for(session, dataset, method, averaged, traced=True, scanning=scanning)
        return stream, resample(stream, method, " pb" if dataset.in_pb else "")

    stream, resampled = run(method, scanning)
    keep, by_process = resampler.boundaries
    # The method is judged where neither thinning's noise nor `keep` hides its bias.
    bare, bare_keep = resampled.before_thinning, keep
    if resampler.without_keep != resampler:
        (_, bare), bare_keep = (
            run(replace(method, resampler=resampler.without_keep, thin=False)),
            (),
        )
    side = _side(
        measurer, stream, resampled, keep, Looks.AT_VARIATIONS if bare else Looks.EVERYWHERE
    )
    if ratios := side.evidence.ratios:
        neglected = list(filter(method.neglects, ratios.before.names))
        evidence = replace(side.evidence, ratios=replace(ratios, neglected=neglected))
        side = replace(side, evidence=evidence)
    if bare:
        behind = _side(measurer, stream.within("bare"), bare, bare_keep, Looks.FOR_UNBOOKED_BIAS)
        histograms = {
            path: replace(filled, bare=behind.histograms[path])
            for path, filled in side.histograms.items()
        }
        found = behind.evidence
        evidence = replace(
            side.evidence, overlap=found.overlap, learned=found.learned, battery=found.battery
        )
        side = replace(side, histograms=histograms, evidence=evidence)
    words = (
        {one.name: one.words for one in dataset.description.features} if dataset.description else {}
    )
    facts = MethodFacts(
        resampled.cells,
        getattr(resampler, "max_cell_size", None),
        resampled.regions,
        resampled.border_seeds,
        resampled.strength,
        method.thin,
        {name: (words[name], share) for name, share in resampled.sign_features.items()},
        resampled.ignored_features,
        has_objects=bool(stream.sample.shape.objects),
        keeps_processes_apart=by_process,
    )
    return Tried(replace(side, label=label, colour=colour, method=facts), resampled, stream)


def _side(
    measurer: Measurer,
    stream: Stream,
    resampled: ResampledStream,
    keep: Sequence[str],
    looks: Looks,
) -> Side:
    removed, weights, booking = None, resampled.weights, measurer.booking
    if resampled.calibrated:
        removed = removed_noise(stream, resampled.calibrated, weights, booking.bins)
    side = measurer.reweighted(stream.name, weights, "", "", removed, looks)
    histograms = dict(side.histograms)
    for path in kept_paths(keep, booking):
        # The changes of a kept bin cancel exactly.
        noise = [0 * block for block in histograms[path].noise or ()]
        histograms[path] = replace(histograms[path], kept=True, noise=noise)
    return replace(side, histograms=histograms)
