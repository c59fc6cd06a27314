"""Tables of weights, as new weights for the event files that they go with."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cresval.errors import CresvalError
from cresval.formats import limits
from cresval.formats.columnar.libraries import reading
from cresval.formats.columnar.weight_table import NOMINAL_COLUMN, WeightTable, open_weight_table
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, SourceFile
from cresval.scratch.weights import StoredWeights


def variations_in(tables: Sequence[Path], wanted: Sequence[str]) -> tuple[str, ...]:
    for path in tables:
        with open_weight_table(path) as table:
            if table is None:
                raise CresvalError(f"{path} is no table of weights, as {tables[0]} is")
            wanted = list(table.columns_for(wanted))
    return tuple(wanted)


def read_weight_tables(session: Session, dataset: Dataset, tables: Sequence[Path]) -> StoredWeights:
    """A table goes with the file whose records and sum of weights it states, else by order."""
    if len(tables) != len(dataset.files):
        raise CresvalError(
            f"there are {len(tables)} tables of weights for {len(dataset.files)} event files"
        )
    free, weights = list(dataset.files), StoredWeights(session.scratch / "tables")
    items = []
    for path in tables:
        with open_weight_table(path) as table:
            assert table
            fitting = [file for file in free if _fits(table, file)]
            if not fitting:
                made_for = (
                    f" It was made for {table.about['input']}." if "input" in table.about else ""
                )
                raise CresvalError(
                    f"{path} has {table.table.length:,} rows, and fits none of the event files by "
                    f"their records and sum of weights.{made_for}"
                )
            file = min(fitting, key=lambda one: one.path.name != table.about.get("input"))
        free.remove(file)
        items.append((path, file, dataset.extraction.variations, weights))
    session.run("reading", "tables/read", _cut_into_segments, items, at_once=4)
    return weights


def _fits(table: WeightTable, file: SourceFile) -> bool:
    sums = file.totals.sums
    stated = table.about.get("sum_weights", sums.total)
    return bool(
        table.table.length == sums.records and abs(stated - sums.total) <= 1e-6 * sums.absolute
    )


def _cut_into_segments(
    item: tuple[Path, SourceFile, Sequence[str], StoredWeights], _threads: int
) -> None:
    path, file, variations, weights = item
    with open_weight_table(path) as table:
        assert table
        names = [NOMINAL_COLUMN, *table.columns_for(variations).values()]
        pieces, held, first = table.table.pieces(names, 2**16), np.empty((len(names), 0)), 0
        for segment in file.segments:
            while held.shape[1] < segment.records:
                rows = next(pieces)
                with reading(path):
                    held = np.hstack([held, np.array([rows[name] for name in names], float)])
            columns, held = np.split(held, [segment.records], axis=1)
            if len(bad := np.argwhere(~(np.abs(columns) <= limits.MAX_WEIGHT))):
                raise CresvalError(
                    f"{path}, entry {first + bad[0, 1]}: a weight is NaN or infinite"
                )
            weights.save(segment, columns[0] * segment.factor, columns[1:] * segment.factor)
            first += segment.records
