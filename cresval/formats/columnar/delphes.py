"""The output of Delphes: a mapping of its reconstructed objects."""

from dataclasses import replace
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.columnar.blocks import Block
from cresval.formats.columnar.mapped import MappedTable
from cresval.formats.columnar.mapping import ColumnMapping
from cresval.formats.columnar.rows import Lists, Rows
from cresval.formats.columnar.tables import ColumnTable
from cresval.formats.probe import Probe
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames
from cresval.settings import validate

_NUMBER, _FIRST_WEIGHT, _WEIGHTS = "Event.Number", "Event.Weight", "Weight.Weight"
_CROSS_SECTION = ("Event.CrossSection", "Event.CrossSectionError")
_LEPTONS = {"Electron": 11, "Muon": 13}
_BOTTOM, _GLUON, _PHOTON = 5, 21, 22


def open_delphes(probe: Probe) -> "Delphes | None":
    table = probe.container.find("Delphes") if probe.container else None
    if table is None:
        return None
    leaves = {name.rpartition("/")[2] for name in table.columns}
    return Delphes(probe, table, leaves) if _FIRST_WEIGHT in leaves else None


def _blocks(leaves: set[str], prefix: str) -> list[dict[str, Any]]:
    """The charges and tags are turned into PDG ids while reading."""
    pids: dict[str, int | str] = {name: f"{name}.Charge" for name in _LEPTONS}
    pids |= {"Photon": _PHOTON, "Jet": "Jet.BTag" if "Jet.BTag" in leaves else _GLUON}
    blocks = []
    for name, pid in ({"GenJet": _GLUON} if prefix else pids).items():
        keys = {key.lower(): f"{name}.{key}" for key in ("PT", "Eta", "Phi", "Mass")}
        if keys["pt"] in leaves:
            blocks.append(
                {key: leaf for key, leaf in keys.items() if leaf in leaves} | {"pid": pid}
            )
    return blocks


def _mapping(probe: Probe, table: ColumnTable, leaves: set[str]) -> ColumnMapping:
    prefix = "" if _blocks(leaves, "") else "Gen"
    if not (blocks := _blocks(leaves, prefix)):
        raise CresvalError(
            f"{probe.path}: this Delphes tree has no branch Jet, Electron, Muon, Photon or GenJet. "
            "A study's `columns:` reads branches of other names"
        )
    missing = {"pt": f"{prefix}MissingET.MET", "phi": f"{prefix}MissingET.Phi"}
    keys = {
        "event": _NUMBER if _NUMBER in leaves else None,
        "particles": blocks,
        "missing": missing if missing["pt"] in leaves else None,
    }
    return validate(ColumnMapping, keys | _weight_keys(table, leaves))


def _weight_keys(table: ColumnTable, leaves: set[str]) -> dict[str, Any]:
    """From HepMC the list has all weights, and from LHE all but the first."""
    rows = next(table.pieces([_FIRST_WEIGHT, _WEIGHTS], 1), None) if _WEIGHTS in leaves else None
    if rows is None or not rows[_WEIGHTS].counts.all():
        return {"weight": _FIRST_WEIGHT}
    lists = rows[_WEIGHTS]
    is_from_lhe = "Weight.ID" in leaves
    if not is_from_lhe and np.array_equal(
        lists.values[lists.offsets[:-1]], rows[_FIRST_WEIGHT].values
    ):
        return {"weight": _WEIGHTS}
    return {"weight": _FIRST_WEIGHT, "variations": [_WEIGHTS]}


class Delphes(MappedTable):
    holds = "showered"

    def __init__(self, probe: Probe, table: ColumnTable, leaves: set[str]) -> None:
        super().__init__(probe, table, _mapping(probe, table, leaves))
        self.format_name = "Delphes"
        self._states_cross_section = leaves.issuperset(_CROSS_SECTION)
        self._wanted += _CROSS_SECTION if self._states_cross_section else ()
        self._name_weights()
        if not _blocks(leaves, ""):
            self.remarks.append("has no reconstructed objects, so its GenJet are read")
        if not self._mapping.missing:
            self.remarks.append(
                "has no MissingET, so the missing momentum is what balances its objects"
            )

    def _name_weights(self) -> None:
        count, given = len(self.names.names), self.options.weight_names
        if given and self.has_records and len(given) != count:
            raise CresvalError(
                f"{self.path} has {count} weights in each event, but {len(given)} names are given"
            )
        if not self.has_records:
            return
        self.names = WeightNames.of(given or [str(column) for column in range(count)])
        names = iter(self.names.names)
        self._weights_in = {
            branch: [next(names) for _ in its] for branch, its in self._weights_in.items()
        }
        if count > 1 and not given:
            self.remarks.append(
                f"has no names for its {count} weights, as Delphes stores none. They are numbered "
                "from 0, which is nominal unless --nominal (in a study, `nominal:`) says otherwise"
            )

    def _particles(self, rows: Rows) -> Block:
        columns = dict(rows.columns)
        for name, pid in _LEPTONS.items():
            if (charges := columns.get(f"{name}.Charge")) is not None:
                pids = np.where(charges.values > 0, -pid, pid)
                columns[f"{name}.Charge"] = Lists(charges.offsets, pids)
        if (tags := columns.get("Jet.BTag")) is not None:
            # A bit for each working point, of which cards put the usual one first.
            columns["Jet.BTag"] = Lists(tags.offsets, np.where(tags.values & 1, _BOTTOM, _GLUON))
        return super()._particles(Rows(rows.first, columns))

    def _batch(self, rows: Rows) -> Batch:
        batch = super()._batch(rows)
        if not self._states_cross_section:
            return batch
        columns = [self._with_single(rows, name)[name] for name in _CROSS_SECTION]
        stated = np.column_stack(columns).astype(float)
        stated[(stated[:, 0] == 0) | ~np.isfinite(stated[:, 0])] = np.nan  # its input had none
        return replace(batch, cross_sections=stated)

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        totals.doubt_trials()
