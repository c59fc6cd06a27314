"""The `objects:` block: which objects a record consists of. Momenta are in GeV."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from cresval.errors import CresvalError, suggest
from cresval.numerics.arrays import Bools, Ints
from cresval.settings import Limit, NonNegative, Positive, Settings, Texts, one_as_list

# An object's type is its PDG id, or one of these from the range that the PDG leaves free.
JET, CLUSTERED_LEPTON, ISOLATED_PHOTON, MISSING, W_PLUS, FIRST_RESONANCE = range(81, 87)
TAGGED_JETS = {"b": 79, "c": 78}
MAX_RESONANCES = 14
LEPTON_CODES = {"e-": 11, "e+": -11, "mu-": 13, "mu+": -13}

_ALGORITHMS = {"antikt": "anti-kt", "cambridgeaachen": "cambridge-aachen", "ca": "cambridge-aachen"}
_KNOWN_RESONANCES: dict[str, dict[str, Any]] = {
    "Z": {"decays": [["e+", "e-"], ["mu+", "mu-"]], "mass_window": [66, 116], "mass": 91.1876},
    "H": {"decays": [["photon", "photon"]], "mass_window": [105, 160], "mass": 125},
}


def _algorithm_spelling(name: Any) -> Any:
    if not isinstance(name, str):
        return name
    return _ALGORITHMS.get(re.sub(r"[-_/ ]", "", name.lower()), name.lower())


def _one_pair_as_list(decays: Any) -> Any:
    is_one_pair = isinstance(decays, list | tuple) and decays and isinstance(decays[0], str | int)
    return [decays] if is_one_pair else decays


def _family_of(name: str) -> str:
    families = {"lepton": LEPTON_CODES, "W": ("W+", "W-"), "jet": ("light_jet", "b_jet", "c_jet")}
    return next((family for family, members in families.items() if name in members), name)


class Clustering(Settings):
    algorithm: Annotated[
        Literal["anti-kt", "kt", "cambridge-aachen"], BeforeValidator(_algorithm_spelling)
    ] = "anti-kt"
    """The jet algorithm."""
    radius: Annotated[Positive, Field(le=1000)] = 0.4
    """Its radius R."""
    min_pt: Annotated[NonNegative, Field(le=1e15)] = 30
    """The least pT, in GeV."""
    max_eta: Limit = None
    """The largest abs(η)."""
    max_rapidity: Limit = None
    """The largest abs(y)."""


class Jets(Clustering):
    max_eta: Limit = 4.4
    """The largest abs(η)."""
    constituents: Literal["visible", "partons-and-hadrons"] = "visible"
    """The particles that are clustered."""
    tags: Annotated[list[Literal["b", "c"]], BeforeValidator(one_as_list, str | list[str])] = Field(
        default=[]
    )
    """The flavours that make a jet a type of its own."""


class Leptons(Settings):
    min_pt: NonNegative = 20
    """The least pT, in GeV."""
    max_eta: Limit = None
    """The largest abs(η)."""
    max_rapidity: Limit = None
    """The largest abs(y)."""
    dressing_radius: Annotated[NonNegative, Field(le=1000)] = 0.2
    """Photons within this ΔR are added to the lepton."""
    prompt: bool = True
    """Take only those that do not come from the decay of a hadron or a τ."""


class Photons(Settings):
    min_pt: NonNegative = 20
    """The least pT, in GeV."""
    max_eta: Limit = None
    """The largest abs(η)."""
    max_rapidity: Limit = None
    """The largest abs(y)."""
    radius: Annotated[NonNegative, Field(le=1000)] = 0.2
    """The ΔR of the isolation cone."""
    max_cone_fraction: Limit = 0.1
    """The largest E_T in that cone, over the photon's pT."""
    prompt: bool = True
    """Take only those that do not come from the decay of a hadron or a τ."""


class Missing(Settings):
    min_pt: NonNegative = 25
    """The least pT, in GeV."""


class WBoson(Settings):
    max_mass: Positive = 1000
    """The largest mass, in GeV."""
    min_mt: NonNegative = 40
    """The least transverse mass, in GeV."""
    neutrino: Literal["missing", "prompt"] = "missing"
    """What is added to the lepton: the missing momentum, or its prompt neutrino."""


class Resonance(Settings):
    decays: Annotated[
        list[Annotated[tuple[str | int, ...], Field(min_length=2, max_length=3)]],
        BeforeValidator(_one_pair_as_list, list[Any]),
        Field(min_length=1),
    ]
    """Each is a list of two or three object types, earlier resonances or PDG ids."""
    mass_window: tuple[NonNegative, NonNegative]
    """The least and the largest mass, in GeV."""
    mass: NonNegative | None = None
    """The combination nearest this mass is taken; by default the window's centre."""
    without: Texts = Field(default=[])
    """Earlier resonances whose products it may not use."""

    @field_validator("mass_window")
    @classmethod
    def _rises(cls, window: tuple[float, float]) -> tuple[float, float]:
        low, high = window
        if low >= high:
            raise ValueError("the lower edge must come first")
        return window


class Objects(Settings):
    """A block that is absent or null makes no objects."""

    jets: Jets | None = None
    """Jets, of the particles that are no lepton or photon."""
    leptons: Leptons | None = None
    """Dressed electrons and muons."""
    clustered_leptons: Clustering | None = None
    """Leptons as cres makes them: jets of electrons, muons and photons."""
    photons: Photons | None = None
    """Isolated photons."""
    missing: Missing | None = None
    """The missing transverse momentum."""
    w: WBoson | None = None
    """A W boson, from the hardest lepton."""
    resonances: dict[str, Resonance] = Field(default={}, max_length=MAX_RESONANCES)
    """By name, combinations of other objects. `Z` and `H` are predefined."""
    other_particles: Literal["none", "all-but-neutrinos", "all"] = "none"
    """Which of the particles that are left count as objects themselves."""

    @field_validator("resonances", mode="before")
    @classmethod
    def _complete_known_resonances(cls, blocks: Any) -> Any:
        if not isinstance(blocks, dict):
            return blocks
        return {
            name: _KNOWN_RESONANCES.get(name, {}) | (block or {})
            if isinstance(block, dict | None)
            else block
            for name, block in blocks.items()
        }

    @model_validator(mode="after")
    def _has_what_it_builds_on(self) -> Self:
        if self.w and not (self.leptons and self.missing):
            raise ValueError("`w` needs `leptons` and `missing`")
        known = self._basic_codes()
        if not known and self.other_particles == "none":
            raise ValueError("no objects are defined; choose a preset or add `jets`, say")
        for name, resonance in self.resonances.items():
            for other in set(resonance.without) - (known.keys() & self.resonances):
                raise ValueError(
                    f"`without` of {name} needs an earlier resonance, which '{other}' is not"
                )
            if name in {*known, "lepton", "W", "jet"} or not re.fullmatch(
                r"[A-Za-z]\w*", name, re.ASCII
            ):
                raise ValueError(f"'{name}' cannot name a resonance: use a new word, in letters")
            for product in (product for pair in resonance.decays for product in pair):
                is_particle = isinstance(product, int) and self.other_particles != "none"
                if product not in {*known, *map(_family_of, known)} and not is_particle:
                    raise ValueError(
                        f"{name} decays to '{product}', which these objects do not include. "
                        + suggest(product, known)
                    )
            known[name] = 0
        return self

    def _basic_codes(self) -> dict[str, int]:
        tags = self.jets.tags if self.jets else []
        jets = {"light_jet": JET} | {f"{tag}_jet": TAGGED_JETS[tag] for tag in tags}
        blocks = [
            (self.jets, jets if tags else {"jet": JET}),
            (self.leptons, LEPTON_CODES),
            (self.clustered_leptons, {"clustered_lepton": CLUSTERED_LEPTON}),
            (self.photons, {"photon": ISOLATED_PHOTON}),
            (self.missing, {"missing": MISSING}),
            (self.w, {"W+": W_PLUS, "W-": -W_PLUS}),
        ]
        return {name: code for block, codes in blocks if block for name, code in codes.items()}

    @property
    def codes(self) -> dict[str, int]:
        """The code of each named type."""
        numbered = enumerate(self.resonances, FIRST_RESONANCE)
        return self._basic_codes() | {name: code for code, name in numbered}

    @property
    def families(self) -> dict[str, list[int]]:
        """Like `codes`, with all leptons as `lepton`, all jets as `jet` and both charges as `W`."""
        families: dict[str, list[int]] = {}
        for name, code in self.codes.items():
            family = name if name in self.resonances else _family_of(name)
            families.setdefault(family, []).append(code)
        return families

    @property
    def families_and_other(self) -> list[str]:
        """The names of the `families`, and `other` if the remaining particles are objects too."""
        if self.other_particles == "none":
            return list(self.families)
        return [*self.families, "other"]

    @property
    def single_families(self) -> set[str]:
        """Those of which a record has one object at most."""
        return {"missing", "W", *self.resonances}

    def codes_of(self, product: str | int) -> list[int]:
        """Those of a type, a family or a PDG id."""
        if isinstance(product, int):
            return [product]
        return self.families.get(product) or [self.codes[product]]

    def is_of(self, name: str, codes: Ints) -> Bools:
        """Which `codes` are of a type or family; `other` stands for all that have no name."""
        known = {key: [code] for key, code in self.codes.items()} | self.families
        if name == "other":
            return ~np.isin(codes, list(self.codes.values()))
        if name not in known:
            raise CresvalError(f"the study has no objects '{name}'. {suggest(name, known)}")
        return np.isin(codes, known[name])

    @property
    def needs_history(self) -> bool:
        has_neutrino = bool(self.w and self.w.neutrino == "prompt")
        return has_neutrino or any(block and block.prompt for block in (self.leptons, self.photons))
