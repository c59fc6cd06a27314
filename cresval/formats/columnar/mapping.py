"""The `columns:` block, which says where a table has its weights and particles."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cresval.settings import NonNegative, Settings, Texts, one_as_list


class ParticleColumns(Settings):
    """One particle of each record, or a list of them. Give px, py, pz or pt, eta, phi."""

    pid: int | str  # a PDG id, or the column that has it
    px: str | None = None
    py: str | None = None
    pz: str | None = None
    pt: str | None = None
    eta: str | None = None
    phi: str | None = None
    energy: str | None = None
    mass: str | None = None
    status: str | None = None  # only those with 1 count
    flavour: str | None = None  # for jets: 4 or 5 makes it a c or b quark
    from_tau: str | None = None  # those with true are not prompt
    apart: NonNegative = 0  # leave out those within this ΔR of one from an earlier block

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
    phi: str


class ColumnMapping(Settings):
    tree: str | None = None  # by default the only one
    weight: str
    variations: Texts = Field(default=[])
    ratios: Texts = Field(default=[])  # variations that are stored over the nominal weight
    event: str | None = None  # consecutive rows that agree in it are one event
    unit: Literal["GeV", "MeV"] = "GeV"
    particles: Annotated[list[ParticleColumns], BeforeValidator(one_as_list), Field(min_length=1)]
    missing: MissingColumns | None = None  # by default, what balances the particles
