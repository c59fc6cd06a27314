"""What analyses and resamplers see of some records: awkward arrays of four-vectors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cresval.arrays import Array, Bools, Floats, offsets_of
from cresval.errors import CresvalError, suggest
from cresval.formats.batch import Particles
from cresval.formats.graph import FINAL
from cresval.objects import definitions as d
from cresval.objects import species
from cresval.objects.build import build_objects
from cresval.objects.collection import Collection, sum_by_record
from cresval.objects.combinations import best_combinations
from cresval.objects.decays import descends_from, flavoured_jets, graph_of, is_last_of_kind
from cresval.objects.jets import cluster, cluster_with_owners
from cresval.objects.kinematics import masses, transverse_masses, transverse_momenta
from cresval.objects.leptons import DressedLeptons, find_leptons
from cresval.objects.photons import isolated_photons
from cresval.objects.resonances import missing_momentum
from cresval.settings import validate

_FLAVOURS = {"e": species.ELECTRON, "mu": species.MUON}
_W_MASS = 80.4


def _vectors(momenta: Floats, **fields: Array) -> Any:
    # Imported late: it takes half a second, and resampling alone has no use for it.
    import vector

    return vector.zip(dict(zip(("px", "py", "pz", "E"), momenta.T, strict=True)) | fields)


def _lists(collection: Collection, **fields: Array) -> Any:
    import awkward as ak

    flat = _vectors(collection.momenta, pid=collection.codes, **fields)
    return ak.unflatten(flat, collection.counts)


@dataclass(frozen=True)
class WCandidate:
    """One entry per record; the momenta are NaN where none was `found`."""

    found: Bools
    boson: Any
    lepton: Any
    neutrino: Any
    mt: Floats  # of the bare lepton and the neutrino
    constituents: Bools  # which particles are the lepton and its photons


@dataclass(frozen=True)
class ZCandidate:
    """One entry per record; the momenta are NaN where none was `found`."""

    found: Bools
    boson: Any
    negative: Any  # the dressed leptons, by charge
    positive: Any
    constituents: Bools  # which particles are the leptons and their photons


class Events:
    """Consecutive records. Lists of objects come hardest first; momenta are in GeV."""

    def __init__(self, particles: Particles) -> None:
        self._particles = particles
        self._collections: dict[str, Collection] = {}

    def __len__(self) -> int:
        return len(self._particles)

    @cached_property
    def particles(self) -> Any:
        """The final state in file order, with the fields `pid` and `prompt`."""
        own = self._particles
        return _lists(Collection(own.offsets, own.momenta, own.pids), prompt=species.is_prompt(own))

    @cached_property
    def missing(self) -> Any:
        """Per record, the massless momentum that balances the visible particles."""
        return _vectors(self._missing)

    def leptons(self, flavour: str | None = None, **cuts: Any) -> Any:
        """Dressed `"e"`, `"mu"` or both; `cuts` as in a `leptons:` block."""
        return _lists(self._dressed(flavour, cuts).collection.hardest_first())

    def photons(self, **cuts: Any) -> Any:
        """Isolated photons; `cuts` as in a `photons:` block."""
        everything = np.ones(len(self._particles.pids), bool)
        settings = validate(d.Photons, cuts)
        isolated = isolated_photons(self._particles, everything, settings)
        return _lists(Collection.of_particles(self._particles, isolated).hardest_first())

    def jets(self, without: Any = None, **cuts: Any) -> Any:
        """Jets of the visible particles; `cuts` as in a `jets:` block.

        `without` leaves particles out: a W's `constituents`, or a mask of `particles`.
        With `tags`, the jets have the fields `b_tagged` and `c_tagged`.
        """
        chosen, settings = self._for_jets(without, cuts)
        if not settings.tags:
            return _lists(cluster(self._particles, chosen, settings, d.JET).hardest_first())
        jets, flavours = flavoured_jets(self._particles, chosen, settings)
        flavours = flavours[jets.order_by_pt()]
        return _lists(jets.hardest_first(), b_tagged=flavours == 5, c_tagged=flavours == 4)

    def jet_constituents(self, without: Any = None, **cuts: Any) -> Any:
        """For each of the jets that `jets` gives with the same arguments, its particles."""
        import awkward as ak

        own = self._particles
        jets, owners = cluster_with_owners(own, *self._for_jets(without, cuts), d.JET)
        rows = np.flatnonzero(owners >= 0)
        places = np.argsort(jets.order_by_pt())[owners[rows]]
        rows = rows[np.argsort(places, kind="stable")]
        offsets = offsets_of(np.bincount(places, minlength=len(jets.codes)))
        return ak.unflatten(
            _lists(Collection(offsets, own.momenta[rows], own.pids[rows])), jets.counts
        )

    def decayed(self, kind: str, of: str | None = None) -> Any:
        """Each `top`, `W`, `Z`, `H`, `tau`, `b_hadron` or `c_hadron` as it was when it decayed.

        With `of`, only the descendants of that kind.
        """
        graph = graph_of(self._particles)
        chosen = is_last_of_kind(graph, kind) & (descends_from(graph, of) if of else True)
        return _lists(
            Collection(graph.offsets, graph.momenta, graph.pids).select(chosen).hardest_first()
        )

    def descends_from(self, kind: str) -> Any:
        """A mask of `particles`: those with a decayed particle of this kind as an ancestor."""
        import awkward as ak

        graph = graph_of(self._particles)
        return ak.unflatten(
            descends_from(graph, kind)[graph.statuses == FINAL], np.diff(self._particles.offsets)
        )

    def z_boson(
        self,
        flavour: str | None = None,
        *,
        mass_window: tuple[float, float] = (66, 116),
        **lepton_cuts: Any,
    ) -> ZCandidate:
        """The leptons of one flavour and opposite charge nearest the Z mass, as Rivet's ZFinder."""
        dressed = self._dressed(flavour, lepton_cuts)
        settings = validate(
            d.Objects, {"leptons": {}, "resonances": {"Z": {"mass_window": mass_window}}}
        )
        channels = np.array([[pid, -pid, 0] for pid in _FLAVOURS.values()])
        pairs = best_combinations(dressed.collection, channels, settings.resonances["Z"])[:, :2]
        found = pairs[:, 0] >= 0
        negative, positive = np.vstack([dressed.collection.momenta, np.full(4, np.nan)])[pairs.T]
        boson, *leptons = map(_vectors, (negative + positive, negative, positive))
        return ZCandidate(
            found, boson, leptons[0], leptons[1], dressed.constituents(pairs[found].ravel())
        )

    def w_boson(
        self, flavour: str, *, min_missing: float = 25, max_mass: float = 1000, **lepton_cuts: Any
    ) -> WCandidate:
        """The lepton that with the missing momentum is nearest the W mass, as Rivet's WFinder."""
        dressed = self._dressed(flavour, lepton_cuts)
        leptons, missing = dressed.collection, self._missing
        mass = masses(leptons.momenta + missing[leptons.records])
        allowed = (mass >= 0) & (mass < max_mass)
        best = leptons.best(np.where(allowed, -np.abs(mass - _W_MASS), -np.inf))
        found = (best >= 0) & (self._missing_transverse_energy >= min_missing)
        lepton, bare, neutrino = np.full((3, len(self), 4), np.nan)
        lepton[found] = leptons.momenta[best[found]]
        bare[found] = self._particles.momenta[dressed.bare[best[found]]]
        neutrino[found] = missing[found]
        vectors = map(_vectors, (lepton + neutrino, lepton, neutrino))
        mt = transverse_masses(bare, neutrino)
        return WCandidate(found, *vectors, mt, dressed.constituents(best[found]))  # type: ignore[call-arg]

    def objects(self, definition: d.Objects, name: str) -> Any:
        """The objects of one type, such as `jet`, `lepton`, `e+`, `photon`, `W` or `Z`."""
        everything = self.collection(definition)
        return _lists(everything.select(definition.is_of(name, everything.codes)).hardest_first())

    def collection(self, definition: d.Objects) -> Collection:
        """All objects of a definition, as flat arrays."""
        key = repr(definition)
        if key not in self._collections:
            self._collections[key] = build_objects(self._particles, definition)
        return self._collections[key]

    def _for_jets(self, without: Any, cuts: dict[str, Any]) -> tuple[Bools, d.Jets]:
        import awkward as ak

        settings = validate(d.Jets, cuts)
        chosen = species.can_join_jets(self._particles.pids, settings)
        if without is not None:
            mask = ak.to_numpy(ak.flatten(without, axis=None))
            if mask.shape != chosen.shape or (len(mask) and mask.dtype != bool):
                raise CresvalError(
                    "`without` takes a mask of events.particles, such as w.constituents"
                )
            chosen &= ~mask.astype(bool)
        return chosen, settings

    def _dressed(self, flavour: str | None, cuts: dict[str, Any]) -> DressedLeptons:
        pids = self._particles.pids
        if flavour is None:
            candidates = species.is_light_lepton(pids)
        elif flavour in _FLAVOURS:
            candidates = np.abs(pids) == _FLAVOURS[flavour]
        else:
            raise CresvalError(f"unknown lepton flavour '{flavour}'. {suggest(flavour, _FLAVOURS)}")
        return find_leptons(self._particles, candidates, validate(d.Leptons, cuts))

    @cached_property
    def _missing(self) -> Floats:
        return missing_momentum(self._particles)

    @cached_property
    def _missing_transverse_energy(self) -> Floats:
        """The length of the vector sum of E sin θ over the visible particles."""
        own = self._particles
        if own.missing is not None:
            return transverse_momenta(own.missing)
        size = np.linalg.norm(own.momenta[:, :3], axis=1)
        stretch = np.divide(own.momenta[:, 3], size, out=np.zeros_like(size), where=size > 0)
        energies = own.momenta * stretch[:, None]
        return transverse_momenta(
            sum_by_record(own.offsets, energies, species.is_visible(own.pids))
        )
