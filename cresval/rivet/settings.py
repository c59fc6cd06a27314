"""What a study says about Rivet: the `rivet:` block, and analyses named `rivet:NAME`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from cresval.settings import Positive, Settings, Text, folder_of

RIVET_PREFIX = "rivet:"
_NAME = re.compile(r"\w[\w.+-]*")
_OPTION = re.compile(r"[^\s\[\]=/]+=[^\s\[\]=/]+")


@dataclass(frozen=True)
class RivetAnalysis:
    """The options are sorted, as they are in Rivet's paths."""

    name: str
    options: tuple[str, ...] = ()

    @classmethod
    def parse(cls, reference: str) -> "RivetAnalysis":
        name, *options = reference.removeprefix(RIVET_PREFIX).split(":")
        if not (_NAME.fullmatch(name) and all(map(_OPTION.fullmatch, options))):
            raise ValueError(
                f"'{reference}' is not like rivet:MC_JETS or rivet:MC_WJETS:LMODE=MU:SCHEME=BARE"
            )
        return cls(name, tuple(sorted(options, key=lambda option: option.partition("=")[0])))

    @property
    def with_options(self) -> str:
        return ":".join([self.name, *self.options])

    def __str__(self) -> str:
        return RIVET_PREFIX + self.with_options


class BeamSettings(Settings):
    """For files that do not say what collided."""

    pids: Annotated[list[int], Field(min_length=2, max_length=2)] = Field(default=[2212, 2212])
    """The PDG ids of the two beams."""
    energies: Annotated[list[Positive], Field(min_length=2, max_length=2)]
    """Their energies, in GeV."""


class RivetSettings(Settings):
    program: Text = "rivet"
    """The name or path of the `rivet` script."""
    ignore_beams: bool = False
    """Also run analyses that were made for other beams."""
    beams: BeamSettings | None = None
    """For files that do not say what collided."""

    @field_validator("program")
    @classmethod
    def _is_relative_to_the_study(cls, program: str, info: ValidationInfo) -> str:
        if "/" not in program:
            return program
        return str(folder_of(info.context).absolute() / Path(program).expanduser())
