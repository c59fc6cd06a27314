"""A table of new weights alone, with a row for each record of an event file."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.columnar.libraries import library, reading
from cresval.formats.columnar.root_output import new_tree
from cresval.formats.columnar.tables import ColumnTable, Container
from cresval.formats.compression import Compression
from cresval.formats.marks import MARK_NOTE, Mark
from cresval.formats.probe import Probe
from cresval.formats.source import ReadOptions
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Floats
from cresval.system.atomic import atomic_file

TABLE_FORMAT = 1
KINDS = ("root", "parquet")
_TREE, _NOTE, NOMINAL_COLUMN = "weights", "cresval_weights", "weight"


def column_names(variations: Sequence[str]) -> list[str]:
    """The nominal weight's and the variations', in letters that ROOT takes."""
    plain = (
        re.sub(r"[^A-Za-z0-9_]+", "_", name.replace(".", "p")).strip("_") for name in variations
    )
    names = WeightNames.of(
        [NOMINAL_COLUMN, *(re.sub(r"^(?![A-Za-z])", "w_", name) for name in plain)]
    ).names
    return [name.replace("#", "_") for name in names]


def table_name(input_name: str, kind: str) -> str:
    return f"{Path(Compression().rename(input_name)).stem}.weights.{kind}"


def write_table(
    path: Path,
    shown: Path,
    variations: Sequence[str],
    about: Mapping[str, Any],
    mark: Mark,
    pieces: Iterable[Floats],
) -> None:
    """`pieces` have a row for each weight; the ending of `shown` tells the kind of file."""
    names = column_names(variations)
    note = json.dumps(
        {
            "format": TABLE_FORMAT,
            "variations": dict(zip(variations, names[1:], strict=True)),
            **about,
        }
    )
    pieces = chain([np.empty((len(names), 0))], pieces)
    if shown.suffix == ".root":
        with new_tree(path, shown, _TREE, "resampled weights", {}) as tree:
            for piece in pieces:
                tree.extend(dict(zip(names, piece, strict=True)))
            tree.directory[_NOTE], tree.directory[MARK_NOTE] = note, mark.text()
        return
    arrow, parquet = library("pyarrow", shown), library("pyarrow.parquet", shown)
    schema = arrow.schema(
        [arrow.field(name, arrow.float64(), False) for name in names],
        {_NOTE: note, MARK_NOTE: mark.text()},
    )
    with (
        atomic_file(path, "the output", shown=shown, sync=True) as file,
        parquet.ParquetWriter(file, schema, compression="zstd") as out,
    ):
        for piece in filter(np.size, pieces):
            out.write_table(arrow.table(list(piece), schema=schema))


@dataclass(frozen=True)
class WeightTable:
    table: ColumnTable
    about: dict[str, Any]  # what cresval noted; empty for another program's table

    @classmethod
    def of(cls, file: Container | None) -> "WeightTable | None":
        table = file.find(_TREE) if file else None
        if not (file and table and NOMINAL_COLUMN in table.columns):
            return None
        with reading(file.path):
            about = json.loads(file.note(_NOTE) or "{}")
        if about.get("format", TABLE_FORMAT) != TABLE_FORMAT:
            raise CresvalError(
                f"{file.path} has format {about['format']}; this cresval reads {TABLE_FORMAT}"
            )
        return (
            cls(table, about)
            if about or table.kind != "Parquet" or len(table.columns) == 1
            else None
        )

    def columns_for(self, variations: Sequence[str]) -> dict[str, str]:
        """Of those variations that it has."""
        names = self.about.get("variations") or dict(
            zip(variations, column_names(variations)[1:], strict=True)
        )
        return {name: names[name] for name in variations if names.get(name) in self.table.columns}


@contextlib.contextmanager
def open_weight_table(path: Path) -> Iterator[WeightTable | None]:
    with contextlib.ExitStack() as stack:
        yield WeightTable.of(Probe(path, ReadOptions(), stack).container)


def refuse_weight_table(probe: Probe) -> None:
    if WeightTable.of(probe.container):
        raise CresvalError(
            f"{probe.path} is a table of weights, without events; `compare` takes it as AFTER"
        )
