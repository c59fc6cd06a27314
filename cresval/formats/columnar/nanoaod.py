"""CMS NanoAOD and NanoGEN: a mapping of their generator-level collections."""

from collections.abc import Sequence
from typing import Any

from cresval.errors import CresvalError
from cresval.formats.columnar.mapped import MappedTable
from cresval.formats.columnar.mapping import ColumnMapping
from cresval.formats.columnar.tables import ColumnTable
from cresval.formats.probe import Probe
from cresval.settings import validate

_RATIOS = ("LHEScaleWeight", "LHEPdfWeight", "PSWeight", "LHEReweightingWeight")
_USUAL_SCALES = [f"muR={r} muF={f}" for r in (0.5, 1, 2) for f in (0.5, 1, 2)]


def open_nanoaod(probe: Probe) -> "NanoAOD | None":
    table = probe.container.find("Events") if probe.container else None
    if table and "genWeight" in table.columns:
        return NanoAOD(probe, table, _mapping(table.columns))
    if table and {"run", "luminosityBlock"} <= {*table.columns}:
        raise CresvalError(f"{probe.path}: this NanoAOD has no genWeight; is it data?")
    return None


def _mapping(columns: Sequence[str]) -> ColumnMapping:
    def block(name: str, pid: int | str, apart: float = 0, **optional: str) -> dict[str, Any]:
        keys = {key: f"{name}_{key}" for key in ("pt", "eta", "phi", "mass")}
        keys |= {
            key: f"{name}_{own}" for key, own in optional.items() if f"{name}_{own}" in columns
        }
        return keys | {"pid": pid, "apart": apart}

    # A GenJet is made of all visible particles, so each lepton and photon is one too.
    blocks = [block("GenDressedLepton", "GenDressedLepton_pdgId", from_tau="hasTauAnc")]
    blocks += [block("GenIsolatedPhoton", 22, 0.1)] * ("GenIsolatedPhoton_pt" in columns)
    blocks += [block("GenJet", 21, 0.4, flavour="hadronFlavour")]
    keys = {"weight": "genWeight", "ratios": [name for name in _RATIOS if name in columns]}
    return validate(
        ColumnMapping,
        keys | {"particles": blocks, "missing": {"pt": "GenMET_pt", "phi": "GenMET_phi"}},
    )


class NanoAOD(MappedTable):
    stage = "showered"

    def __init__(self, probe: Probe, table: ColumnTable, mapping: ColumnMapping) -> None:
        super().__init__(probe, table, mapping)
        self.format_name = f"NanoAOD, {table.kind}"

    def _described(self, name: str) -> dict[str, str]:
        found = super()._described(name)
        if found or name != "LHEScaleWeight" or self._widths[name] not in (8, 9):
            return found
        self.remarks.append(
            "does not say which LHEScaleWeight is which; the usual order is assumed, with muR and "
            "then muF running over 0.5, 1 and 2"
        )
        usual = _USUAL_SCALES if self._widths[name] == 9 else _USUAL_SCALES[:4] + _USUAL_SCALES[5:]
        return {f"{name}[{i}]": text for i, text in enumerate(usual)}
