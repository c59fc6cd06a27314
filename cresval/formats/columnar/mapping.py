"""The `columns:` block, which says where a table has its weights and particles."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cresval.settings import NonNegative, Settings, Texts, one_as_list


class ParticleColumns(Settings):
    """One particle of each record, or a list of them. Give px, py, pz or pt, eta, phi."""

    pid: int | str
    """A PDG id, or the column that has it."""
    px: str | None = None
    """The column that has px."""
    py: str | None = None
    """The column that has py."""
    pz: str | None = None
    """The column that has pz."""
    pt: str | None = None
    """The column that has pT."""
    eta: str | None = None
    """The column that has η."""
    phi: str | None = None
    """The column that has φ."""
    energy: str | None = None
    """The column that has the energy."""
    mass: str | None = None
    """The column that has the mass."""
    status: str | None = None
    """Only particles with 1 in this column count."""
    flavour: str | None = None
    """For jets: 4 or 5 in this column makes one a c or b quark."""
    from_tau: str | None = None
    """Particles with true in this column are not prompt."""
    apart: NonNegative = 0
    """Leave out those within this ΔR of a particle from an earlier block."""

    @model_validator(mode="after")
    def _has_a_momentum(self) -> Self:
        given = {key for key in ("px", "py", "pz", "pt", "eta", "phi") if getattr(self, key)}
        if given not in ({"px", "py", "pz"}, {"pt", "eta", "phi"}):
            raise ValueError("give px, py and pz, or pt, eta and phi")
        if self.energy and self.mass:
            raise ValueError("give `energy` or `mass`, not both")
        return self

    @property
    def names(self) -> list[str]:
        return [value for _, value in self if isinstance(value, str)]


class MissingColumns(Settings):
    pt: str
    """The column that has the missing pT."""
    phi: str
    """The column that has its φ."""


class ColumnMapping(Settings):
    tree: str | None = None
    """The tree to read; by default the only one."""
    weight: str
    """The column that has the nominal weight."""
    variations: Texts = Field(default=[])
    """Columns with other weights."""
    ratios: Texts = Field(default=[])
    """Columns with other weights over the nominal one."""
    event: str | None = None
    """Consecutive rows that agree in this column are one event."""
    unit: Literal["GeV", "MeV"] = "GeV"
    """The unit of momenta."""
    particles: Annotated[list[ParticleColumns], BeforeValidator(one_as_list), Field(min_length=1)]
    """A block for each particle, or each list of particles."""
    missing: MissingColumns | None = None
    """The missing momentum; by default, what balances the particles."""
