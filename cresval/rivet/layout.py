"""Where the fills of Rivet's objects go among our bins, and how their sums are found again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from cresval.analysis.booking import Booked, Entries
from cresval.analysis.histograms import Prepared
from cresval.numerics.arrays import Array, Floats, Ints, offsets_of, ragged_indices
from cresval.rivet.forms import Form, Kind
from cresval.rivet.labels import Labels
from cresval.rivet.raw import RawObject, RawState
from cresval.stats.axes import inner_bins


@dataclass(frozen=True)
class Layout:
    """A slot is one of Rivet's sums that are linear in the weights: a bin's Σw, or a moment.

    Each slot adds to one or more of our bins. One of them, its home, gets nothing else. Homes that
    no histogram offers are hidden bins, after those of all histograms.
    """

    state: RawState
    histograms: dict[str, Booked]
    bins: int
    moment_slots: dict[str, dict[int, int]]  # by object and column, the slot of its first bin
    homes: Ints  # (slots,)
    target_offsets: Ints  # (slots + 1,)
    targets: Ints
    signs: Array

    @classmethod
    def of(
        cls,
        state: RawState,
        forms: Mapping[str, Form],
        labels: Mapping[str, Labels],
        with_all_moments: Collection[str],
    ) -> "Layout":
        """`forms` has the histograms to book. Objects `with_all_moments` are given by path."""
        moment_slots, slots = _moment_slots(state, with_all_moments)
        histograms, homes, bins = {}, np.full(slots, -1), 0
        links: list[Array] = []  # each has rows of slots, bins and signs
        for path, form in forms.items():
            operands = [state.objects[operand] for operand in form.operands]
            prepared = _prepared(form, operands[0], labels[path])
            booked = histograms[path] = Booked(prepared, prepared.axes(), bins)
            bins = booked.bins.stop
            for raw, first_slot, which, sign in _terms(form, operands, moment_slots):
                used = np.flatnonzero(np.isin(raw.our_bins, _open_bins(form, booked)))
                places = booked.first_bin + raw.our_bins[used] * booked.sums_per_bin + which
                links.append(np.array([first_slot + used, places, np.full(len(used), sign)]))
                if raw.path == path:
                    homes[first_slot + used] = places
        homeless = np.flatnonzero(homes < 0)
        homes[homeless] = bins + np.arange(len(homeless))
        links.append(np.array([homeless, homes[homeless], np.ones_like(homeless)]))
        sources, targets, signs = np.hstack(links)
        order, offsets = np.argsort(sources, kind="stable"), offsets_of(np.bincount(sources))
        return cls(
            state,
            histograms,
            bins + len(homeless),
            moment_slots,
            homes,
            offsets,
            targets[order].astype(np.int32),
            signs[order].astype(np.int8),
        )

    def moments_to_tell(self, spans: Mapping[str, slice]) -> dict[int, list[tuple[int, int]]]:
        """For the worker: by bin, its moments' slots and their places among these `spans`."""
        wanted = {}
        for path, first_slots in self.moment_slots.items():
            raw, start = self.state.objects[path], spans[path].start
            for number in range(raw.size):
                wanted[raw.first_slot + number] = [
                    (first_slot + number, start + number * raw.width + column)
                    for column, first_slot in first_slots.items()
                ]
        return wanted

    def entries(self, counts: Ints, slots: Ints, amounts: Floats) -> Entries:
        """From the slots that each record adds to."""
        copies = np.diff(self.target_offsets)[slots]
        links = ragged_indices(self.target_offsets[slots], copies)
        counts = np.diff(offsets_of(copies)[offsets_of(counts)])
        factors = np.repeat(amounts, copies) * self.signs[links]
        return Entries(counts, self.targets[links], np.empty(0), np.empty(0), factors)

    def rows(self, sums: Floats, variances: Floats, events: Floats) -> dict[str, Floats]:
        """Each raw object's numbers, from what our bins hold."""
        tables = {}
        for path, raw in self.state.objects.items():
            homes = self.homes[raw.first_slot :][: raw.size]
            tables[path] = raw.rows(sums[homes], variances[homes], events[homes])
            for column, first_slot in self.moment_slots.get(path, {}).items():
                tables[path][:, column] = sums[self.homes[first_slot:][: raw.size]]
        return tables


def _moment_slots(
    state: RawState, with_all_moments: Collection[str]
) -> tuple[dict[str, dict[int, int]], int]:
    """They follow the bins' own slots. Also returns the number of all slots."""
    found: dict[str, dict[int, int]] = {}
    slots = state.bins
    for path, raw in state.objects.items():
        for column in raw.moment_columns if path in with_all_moments else raw.mean_columns:
            found.setdefault(path, {})[column] = slots
            slots += raw.size
    return found, slots


def _prepared(form: Form, raw: RawObject, labels: Labels) -> Prepared:
    assert raw.axes
    is_quotient = form.kind in (Kind.MEAN, Kind.QUOTIENT)
    return Prepared(
        labels.on(raw.axes),
        labels.of_values(raw.axes),
        scale=form.scale,
        normalised=form.kind in (Kind.NORMALISED, Kind.NORMALISED_BETWEEN_EDGES),
        is_quotient=is_quotient,
        is_mean=form.kind == Kind.MEAN,
        log_y=labels.log_y and not is_quotient,
    )


def _terms(
    form: Form, operands: list[RawObject], moment_slots: Mapping[str, Mapping[int, int]]
) -> list[tuple[RawObject, int, int, int]]:
    """Whose slots, and from which on, add to which of a bin's sums, and with what sign."""
    if form.kind == Kind.MEAN:
        (raw,) = operands
        return [(raw, moment_slots[raw.path][raw.variables], 0, 1), (raw, raw.first_slot, 1, 1)]
    return [
        (raw, raw.first_slot, which, sign)
        for raw, signs in zip(operands, form.shares, strict=True)
        for which, sign in enumerate(signs)
        if sign
    ]


def _open_bins(form: Form, booked: Booked) -> Ints:
    """A histogram is normalised by all that it holds, so it gets only the bins that count."""
    if form.kind == Kind.NORMALISED_BETWEEN_EDGES:
        bins = inner_bins(booked.axes)
    else:
        bins = np.arange(np.prod([axis.size for axis in booked.axes]))
    return np.setdiff1d(bins, form.masked)
