"""Making the cells of records that are in memory, class by class."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from cresval.errors import CresvalError
from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.objects.definitions import Objects
from cresval.resampling.cells.forming import form_cells
from cresval.resampling.cells.log import CellLog
from cresval.resampling.cells.look_ahead import Searcher
from cresval.resampling.cells.state import NO_CELL, UNSETTLED, State
from cresval.resampling.cells.stored_searches import StoredSearches
from cresval.resampling.cells.within_events import cells_within_events
from cresval.resampling.metrics.axioms import violations
from cresval.resampling.metrics.metric import Metric
from cresval.resampling.metrics.space import FUNCTION, PairingSpace
from cresval.resampling.neighbours.tree import Twins, build_tree
from cresval.resampling.records import Records
from cresval.system import progress
from cresval.system.threads import for_each

_CROWD = 12


@dataclass(frozen=True)
class CellMaker:
    """The settings of `CellResampler` that decide the cells."""

    objects: Objects
    metric: Metric
    limit: float
    seeds: Literal["input", "largest", "smallest"]
    own_event_first: bool
    skip_crowds: bool

    def make_cells(
        self,
        records: Records,
        weights: Floats,
        pending: Bools,
        reach: Array,
    ) -> CellLog:
        """Change `weights` in place, with the `pending` records as seeds.

        A seed whose cell would pass its `reach` stays pending; an empty `reach` sets no bound.
        """
        log = CellLog(
            with_members=records.has_variations or records.wants_origins, scratch=records.scratch
        )
        try:
            if self.own_event_first and records.event_starts is not None:
                self.cancel_within_events(records, weights, log)
                pending[:] = weights < 0
            self._form_cells(records, weights, pending, reach, log)
        except ArithmeticError as error:
            raise CresvalError(f"{self.metric.label}: {error}") from error
        return log

    def cancel_within_events(self, records: Records, weights: Floats, log: CellLog) -> None:
        assert records.event_starts is not None
        space = self.metric.space(records.points, self.objects)
        labels, _ = records.points.labels(records.classes, split=self.metric.split)
        for cells in cells_within_events(
            space, weights, records.event_starts, labels, self.limit, records.threads
        ):
            log.add(cells)

    def _form_cells(
        self,
        records: Records,
        weights: Floats,
        pending: Bools,
        reach: Array,
        log: CellLog,
    ) -> None:
        points, count, threads = records.points, len(weights), records.threads
        space, stored = self.metric.space(points, self.objects), StoredSearches(records.scanning)
        pairing, twins = PairingSpace.of(space), Twins.for_records(count)
        has_objects = points.starts[1:] > points.starts[:-1]
        log.counts.negative_without_objects = int(np.count_nonzero(pending & ~has_objects))
        pending &= has_objects
        classes = [
            rows
            for rows in points.classes(records.classes, split=self.metric.split)
            if pending[rows].any()
        ]
        classes.sort(key=len, reverse=True)
        # Pages that are never written cost nothing while the largest tree is built.
        last_cell, untouched = np.empty(count, np.int32), np.zeros(count, bool)
        guesses, entries = np.empty(count), np.zeros(count, np.int64)
        crowd = _CROWD if self.skip_crowds else count + 1

        def form(rows: Ints, threads: int) -> None:
            if self.metric.kind == FUNCTION and (found := violations(space, rows, 200)):
                raise CresvalError(f"{self.metric.label} is not a metric: {found[0]}")
            build = partial(build_tree, space, points, rows, twins, threads)
            tree = stored.tree(rows, twins, build)
            last_cell[rows], guesses[rows] = NO_CELL, weights[rows]
            state = State(
                weights=weights,
                guesses=guesses,
                reach=reach,
                pending=pending,
                last_cell=last_cell,
                untouched=untouched,
                settled=np.full(len(tree.heads), UNSETTLED, np.int32),
                crowd=crowd,
                limit=self.limit,
            )
            searcher = Searcher(space, pairing, tree, twins, state)
            make_survey = partial(searcher.survey, len(rows), entries, threads)
            survey = stored.survey(rows, entries, self.limit, make_survey)
            seeds = self._in_order(rows[pending[rows]], weights)
            for cells, turns in form_cells(searcher, survey, seeds, len(rows), threads):
                log.add(cells)
                advance(turns)

        # A class to each thread wastes no searches, but threads must share a large one.
        large = [rows for rows in classes if len(rows) * threads > count / 2]
        small = classes[len(large) :]
        with progress.task("forming cells", int(pending.sum())) as advance:
            for rows in large:
                form(rows, threads)
            for_each(lambda rows: form(rows, 1), small, threads)

    def _in_order(self, seeds: Ints, weights: Floats) -> Ints:
        if self.seeds == "input":
            return seeds
        # The weights are negative, so the largest in size is the lowest.
        keys = weights[seeds] if self.seeds == "largest" else -weights[seeds]
        if not self.own_event_first:
            return seeds[np.argsort(keys, kind="stable")]
        # Earlier cells leave weights that differ by rounding alone, which must decide nothing.
        order = np.argsort(keys)
        keys = keys[order]
        ranks = np.cumsum(np.diff(keys, prepend=keys[:1]) > 1e-11 * np.abs(keys))
        # By rank and then by position, as the high and the low half of one number.
        return (np.sort(ranks << 32 | seeds[order]) & 0xFFFFFFFF).astype(np.int32)
