"""CMS NanoAOD and NanoGEN: a mapping of their generator-level collections."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.codes import PROCESS_SHIFT
from cresval.formats.columnar import genpart
from cresval.formats.columnar.blocks import Block
from cresval.formats.columnar.mapped import MappedTable
from cresval.formats.columnar.mapping import ColumnMapping
from cresval.formats.columnar.rows import Rows
from cresval.formats.columnar.tables import ColumnTable, Container
from cresval.formats.probe import Probe
from cresval.formats.scales import UNKNOWN_FACTORS, scale_variations
from cresval.formats.totals import FileTotals
from cresval.numerics.arrays import Ints
from cresval.settings import validate

_SCALES = "LHEScaleWeight"
_RATIOS = (_SCALES, "LHEPdfWeight", "PSWeight", "LHEReweightingWeight")
# The place of each count of partons in a class; see `codes.PROCESS_SHIFT`.
_MULTIPLICITY_SHIFTS = {"LHE_NpLO": 8, "LHE_NpNLO": 0}
_JET_RADIUS = 0.4
_MODEL = "GenModel_"  # and the label of a point in a scan

_CENTRAL = "muR=1 muF=1"
_NINE = [f"muR={r} muF={f}" for r in (0.5, 1, 2) for f in (0.5, 1, 2)]
# MadGraph's systematics follows each pair of factors with four other central scales.
_FORTY_FIVE = [
    pair + choice for pair in _NINE for choice in ("", " dyn=1", " dyn=2", " dyn=3", " dyn=4")
]
_USUAL_ORDERS = {
    8: [text for text in _NINE if text != _CENTRAL],
    9: _NINE,
    44: [text for text in _FORTY_FIVE if text != _CENTRAL],
    45: _FORTY_FIVE,
}


def open_nanoaod(probe: Probe) -> "NanoAOD | None":
    file = probe.container
    table = file.find("Events") if file else None
    if file and table and "genWeight" in table.columns:
        return NanoAOD(probe, file, table)
    if table and {"run", "luminosityBlock"} <= {*table.columns}:
        raise CresvalError(f"{probe.path}: this NanoAOD has no genWeight; is it data?")
    return None


def _mapping(columns: Sequence[str]) -> ColumnMapping:
    def block(name: str, pid: int | str, apart: float = 0, **optional: str) -> dict[str, Any]:
        keys = {key: f"{name}_{key}" for key in ("pt", "eta", "phi", "mass")}
        for key, field in optional.items():
            if f"{name}_{field}" in columns:
                keys[key] = f"{name}_{field}"
        return keys | {"pid": pid, "apart": apart}

    # A GenJet is made of all visible particles, so each lepton and photon is one too.
    blocks = []
    if "GenDressedLepton_pt" in columns:
        blocks.append(block("GenDressedLepton", "GenDressedLepton_pdgId", from_tau="hasTauAnc"))
    if "GenIsolatedPhoton_pt" in columns:
        blocks.append(block("GenIsolatedPhoton", 22, genpart.DRESSING_RADIUS))
    blocks.append(block("GenJet", 21, _JET_RADIUS, flavour="hadronFlavour"))
    keys = {
        "weight": "genWeight",
        "ratios": [name for name in _RATIOS if name in columns],
        "particles": blocks,
        "missing": {"pt": "GenMET_pt", "phi": "GenMET_phi"} if "GenMET_pt" in columns else None,
    }
    return validate(ColumnMapping, keys)


class NanoAOD(MappedTable):
    holds = "showered"

    def __init__(self, probe: Probe, file: Container, table: ColumnTable) -> None:
        super().__init__(probe, table, _mapping(table.columns))
        self._file, self.format_name = file, f"NanoAOD, {table.kind}"
        self._genpart_columns = genpart.genpart_columns(table.columns)
        self._multiplicities = [name for name in _MULTIPLICITY_SHIFTS if name in table.columns]
        self._models = [name for name in table.columns if name.startswith(_MODEL)]
        self._has_numbers = "event" in table.columns
        self._wanted += [*self._genpart_columns, *self._multiplicities, *self._models]
        self._wanted += ["event"] * self._has_numbers
        self._remark_on_missing_columns()

    def _remark_on_missing_columns(self) -> None:
        if not self._genpart_columns and "GenDressedLepton_pt" in self._table.columns:
            self.remarks.append(
                "has no GenPart, so leptons beyond the cuts of GenDressedLepton count as jets"
            )
        elif not self._genpart_columns:
            self.remarks.append(
                "has neither GenDressedLepton nor GenPart, so leptons count as jets"
            )
        elif not {genpart.FLAGS, genpart.MOTHER} & set(self._genpart_columns):
            self.remarks.append(
                "does not say where the leptons in GenPart come from, so all count as prompt"
            )
        if not self._mapping.missing:
            self.remarks.append(
                "has no GenMET, so the missing momentum is what balances its jets and leptons"
            )

    def _described(self, branch: str) -> dict[str, str]:
        from_title, names = super()._described(branch), self._weights_in[branch]
        if branch != _SCALES or not names or scale_variations(from_title):
            return from_title
        if usual := _USUAL_ORDERS.get(len(names)):
            assumed = "the usual order is assumed, with muR and then muF running over 0.5, 1 and 2"
            if len(names) > len(_NINE):
                assumed += ", each for five central scales of which the band takes the first"
        else:
            usual = [UNKNOWN_FACTORS] * len(names)
            assumed = f"the scale band takes all {len(names)}, and may be too wide"
        self.remarks.append(f"does not say which {_SCALES} is which; {assumed}")
        return dict(zip(names, usual, strict=True))

    def _batch(self, rows: Rows) -> Batch:
        found, resonances = self._particles(rows), None
        if self._genpart_columns:
            generated = genpart.GenParticles(self.path, rows)
            found = _with_other_leptons(found, generated.dressed_leptons())
            resonances = generated.resonances()
        batch = self._batch_of(rows, found)
        # They group nothing: two luminosity blocks may meet with the same number.
        numbers = rows["event"].astype(np.int64) if self._has_numbers else None
        particles = replace(batch.particles, resonances=resonances, event_numbers=numbers)
        return replace(batch, particles=particles, processes=self._classes(rows))

    def _classes(self, rows: Rows) -> Ints | None:
        if not (self._multiplicities or self._models):
            return None
        classes = np.zeros(len(rows), np.int64)
        for name in self._multiplicities:  # in which 255 stands for −1
            classes += (rows[name].astype(np.int64) + 1) % 256 << _MULTIPLICITY_SHIFTS[name]
        for name in self._models:
            # By its name, since each file has only the points that it has events of.
            classes += (rows[name] != 0) * np.int64(zlib.crc32(name.encode()) // 2 << PROCESS_SHIFT)
        return classes

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        generated = self._sum_over_runs("genEventSumw")
        if generated is None:
            return
        if not math.isfinite(generated) or (generated == 0 and totals.sums.total):
            totals.remarks.append(f"Runs.genEventSumw is {generated:g}, and is ignored")
        # genWeight is stored in single precision.
        elif abs(generated - totals.sums.total) > 1e-6 * totals.sums.absolute:
            totals.generated_total = generated

    def _sum_over_runs(self, branch: str) -> float | None:
        """Some versions end the name with an underscore, and a scan adds each model's label."""
        if "Runs" not in self._file.names:
            return None
        runs = self._file.table("Runs")
        names = [name for name in runs.columns if name.startswith(f"{branch}_")]
        names = [branch] if branch in runs.columns else names
        if not (names and runs.length):
            return None
        pieces = runs.pieces(names, runs.length)
        return math.fsum(rows[name].sum() for rows in pieces for name in names)


def _with_other_leptons(found: Block, leptons: Block) -> Block:
    """Add those `leptons` that the file has only inside its jets, and take them out of these."""
    for pid in np.unique(leptons.pids):
        known = leptons.nearest(found.select(found.pids == pid), genpart.DRESSING_RADIUS) >= 0
        leptons = leptons.select(~(known & (leptons.pids == pid)))
    # A photon that dresses one of them is part of it already.
    is_dressing = (found.pids == 22) & (found.nearest(leptons, genpart.DRESSING_RADIUS) >= 0)
    found = found.select(~is_dressing)
    jet_rows = np.flatnonzero(np.isin(found.pids, (4, 5, 21)))
    jets = leptons.nearest(found.select(jet_rows), _JET_RADIUS)
    rest = found._replace(momenta=found.momenta.copy())
    np.subtract.at(rest.momenta, jet_rows[jets[jets >= 0]], leptons.momenta[jets >= 0])
    # GenPart is rounded, so what is left of a jet that was mostly a lepton means little.
    along = np.sum(rest.momenta[:, :2] * found.momenta[:, :2], axis=1)
    was_a_lepton = along < found.pt**2 / 2
    changed = jet_rows[jets[jets >= 0]]
    sizes = np.linalg.norm(rest.momenta[changed, :3], axis=1)
    rest.momenta[changed, 3] = np.maximum(rest.momenta[changed, 3], sizes)
    return rest.select(~was_a_lepton).joined(leptons)
