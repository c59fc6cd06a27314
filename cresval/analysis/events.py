"""What analyses and resamplers see of some records: awkward arrays of four-vectors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats.batch import Particles
from cresval.formats.graph import FINAL
from cresval.numerics.arrays import Array, Bools, Floats, offsets_of
from cresval.objects import species
from cresval.objects.build import build_objects
from cresval.objects.collection import Collection, sum_by_record
from cresval.objects.combinations import best_combinations
from cresval.objects.decays import descends_from, flavoured_jets, graph_of, is_last_of_kind
from cresval.objects.definitions import JET, Jets, Leptons, Objects, Photons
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
    """What `Events.w_boson` gives. Momenta are one per record, and NaN where none was `found`.

    Attributes
    ----------
    found
        Whether each record has a W.
    boson, lepton, neutrino
        The momenta. The lepton is dressed, and the neutrino is the missing momentum.
    mt
        The transverse mass of the bare lepton and the neutrino.
    constituents
        Which particles are the lepton and its photons, for the `without` of `Events.jets`.
    """

    found: Bools
    boson: Any
    lepton: Any
    neutrino: Any
    mt: Floats
    constituents: Bools


@dataclass(frozen=True)
class ZCandidate:
    """What `Events.z_boson` gives. Momenta are one per record, and NaN where none was `found`.

    Attributes
    ----------
    found
        Whether each record has a Z.
    boson, negative, positive
        The momenta of the Z and of its dressed leptons, by charge.
    constituents
        Which particles are the leptons and their photons, for the `without` of `Events.jets`.
    """

    found: Bools
    boson: Any
    negative: Any
    positive: Any
    constituents: Bools


class Events:
    """Consecutive records, as `Analysis.analyse` and `Resampler.describe` get them.

    Objects come as awkward arrays of `vector` four-momenta in GeV, with a list for each record
    and the hardest first. `len(events)` is the number of records.

    Parameters
    ----------
    particles
        The records' final states. cresval passes them as it reads a file.

    Examples
    --------
    Two records: a W⁺ that decays to a positron and a neutrino, and a Z → μμ beside a gluon.

    >>> import numpy as np
    >>> from cresval import Events
    >>> from cresval.formats.batch import Particles
    >>> pids = np.array([-11, 12, 13, -13, 21], np.int32)
    >>> momenta = np.array(
    ...     [[40.0, 0, 0, 40], [-40, 0, 0, 40], [45, 24, 0, 51], [-45, 24, 0, 51], [0, -48, 0, 48]]
    ... )
    >>> events = Events(Particles(np.array([0, 2, 5]), pids, momenta, np.zeros(5, np.uint8)))
    >>> events.leptons("mu", min_pt=25).pt.tolist()
    [[], [51.0, 51.0]]
    >>> events.missing.pt.tolist()
    [40.0, 0.0]
    >>> w, z = events.w_boson("e"), events.z_boson("mu")
    >>> w.found.tolist(), w.mt[w.found].tolist()
    ([True, False], [80.0])
    >>> z.boson.mass[z.found].tolist()
    [90.0]

    Leptons are visible, so they make jets too unless they are left out.

    >>> events.jets(min_pt=30, without=w.constituents | z.constituents).pt.tolist()
    [[], [48.0]]
    """

    def __init__(self, particles: Particles) -> None:
        self._particles = particles
        self._collections: dict[str, Collection] = {}

    def __len__(self) -> int:
        return len(self._particles)

    @cached_property
    def particles(self) -> Any:
        """The final state in file order, with the fields `pid` and `prompt`."""
        final = self._particles
        everything = Collection(final.offsets, final.momenta, final.pids)
        return _lists(everything, prompt=species.is_prompt(final))

    @cached_property
    def missing(self) -> Any:
        """Per record, the massless momentum that balances the visible particles."""
        return _vectors(self._missing)

    def leptons(self, flavour: str | None = None, **cuts: Any) -> Any:
        """Electrons and muons, dressed with the photons near them. They have the field `pid`.

        Parameters
        ----------
        flavour
            `"e"` or `"mu"`; by default both.
        **cuts
            The keys of a `leptons:` block: `min_pt`, `max_eta`, `max_rapidity`,
            `dressing_radius` and `prompt`.
        """
        return _lists(self._dressed(flavour, cuts).collection.hardest_first())

    def photons(self, **cuts: Any) -> Any:
        """Isolated photons.

        Parameters
        ----------
        **cuts
            The keys of a `photons:` block: `min_pt`, `max_eta`, `max_rapidity`, `prompt`, and
            for the isolation `radius` and `max_cone_fraction`.
        """
        everything = np.ones(len(self._particles.pids), bool)
        settings = validate(Photons, cuts)
        isolated = isolated_photons(self._particles, everything, settings)
        return _lists(Collection.of_particles(self._particles, isolated).hardest_first())

    def jets(self, without: Any = None, **cuts: Any) -> Any:
        """Jets of the visible particles.

        Parameters
        ----------
        without
            Particles to leave out: the `constituents` of a W or Z, or a mask of `particles`.
        **cuts
            The keys of a `jets:` block: `algorithm`, `radius`, `min_pt`, `max_eta`,
            `max_rapidity`, `constituents` and `tags`. With `tags`, the jets have the fields
            `b_tagged` and `c_tagged`.
        """
        chosen, settings = self._for_jets(without, cuts)
        if not settings.tags:
            return _lists(cluster(self._particles, chosen, settings, JET).hardest_first())
        jets, flavours = flavoured_jets(self._particles, chosen, settings)
        flavours = flavours[jets.order_by_pt()]
        return _lists(jets.hardest_first(), b_tagged=flavours == 5, c_tagged=flavours == 4)

    def jet_constituents(self, without: Any = None, **cuts: Any) -> Any:
        """For each jet of each record, the list of its particles in file order.

        Parameters
        ----------
        without, **cuts
            As for `jets`, which gives the same jets in the same order.
        """
        import awkward as ak

        final = self._particles
        jets, owners = cluster_with_owners(final, *self._for_jets(without, cuts), JET)
        rows = np.flatnonzero(owners >= 0)
        places = np.argsort(jets.order_by_pt())[owners[rows]]
        rows = rows[np.argsort(places, kind="stable")]
        offsets = offsets_of(np.bincount(places, minlength=len(jets.codes)))
        by_jet = _lists(Collection(offsets, final.momenta[rows], final.pids[rows]))
        return ak.unflatten(by_jet, jets.counts)

    def decayed(self, kind: str, of: str | None = None) -> Any:
        """Particles as they were when they decayed. The events must have their history.

        Parameters
        ----------
        kind
            `"top"`, `"W"`, `"Z"`, `"H"`, `"tau"`, `"b_hadron"` or `"c_hadron"`.
        of
            Take only the descendants of this kind, as in `decayed("W", of="top")`. It cannot
            be `"c_hadron"`.
        """
        graph = graph_of(self._particles)
        chosen = is_last_of_kind(graph, kind)
        if of:
            chosen = chosen & descends_from(graph, of)
        everything = Collection(graph.offsets, graph.momenta, graph.pids)
        return _lists(everything.select(chosen).hardest_first())

    def descends_from(self, kind: str) -> Any:
        """A mask of `particles`: those with a certain ancestor. The events must have their history.

        Parameters
        ----------
        kind
            Of the ancestor: `"top"`, `"W"`, `"Z"`, `"H"`, `"tau"` or `"b_hadron"`.
        """
        import awkward as ak

        graph = graph_of(self._particles)
        mask = descends_from(graph, kind)[graph.statuses == FINAL]
        return ak.unflatten(mask, np.diff(self._particles.offsets))

    def z_boson(
        self,
        flavour: str | None = None,
        *,
        mass_window: tuple[float, float] = (66, 116),
        **lepton_cuts: Any,
    ) -> ZCandidate:
        """The leptons of one flavour and opposite charge nearest the Z mass, as Rivet's ZFinder.

        Parameters
        ----------
        flavour
            `"e"` or `"mu"`; by default either.
        mass_window
            The lowest and the highest mass of the pair.
        **lepton_cuts
            As for `leptons`.
        """
        dressed = self._dressed(flavour, lepton_cuts)
        settings = validate(
            Objects, {"leptons": {}, "resonances": {"Z": {"mass_window": mass_window}}}
        )
        channels = np.array([[pid, -pid, 0] for pid in _FLAVOURS.values()])
        pairs = best_combinations(dressed.collection, channels, settings.resonances["Z"])[:, :2]
        found = pairs[:, 0] >= 0
        negative, positive = np.vstack([dressed.collection.momenta, np.full(4, np.nan)])[pairs.T]
        return ZCandidate(
            found=found,
            boson=_vectors(negative + positive),
            negative=_vectors(negative),
            positive=_vectors(positive),
            constituents=dressed.constituents(pairs[found].ravel()),
        )

    def w_boson(
        self, flavour: str, *, min_missing: float = 25, max_mass: float = 1000, **lepton_cuts: Any
    ) -> WCandidate:
        """The lepton that with the missing momentum is nearest the W mass, as Rivet's WFinder.

        Parameters
        ----------
        flavour
            `"e"` or `"mu"`.
        min_missing
            The least missing transverse energy.
        max_mass
            The mass of the lepton and the missing momentum must be below this.
        **lepton_cuts
            As for `leptons`.
        """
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
        return WCandidate(
            found=found,
            boson=_vectors(lepton + neutrino),
            lepton=_vectors(lepton),
            neutrino=_vectors(neutrino),
            mt=transverse_masses(bare, neutrino),
            constituents=dressed.constituents(best[found]),
        )

    def objects(self, definition: Objects, name: str) -> Any:
        """The objects of one type or family, as a study defines them.

        Parameters
        ----------
        definition
            An `objects:` block. In an analysis, `self.objects` is the study's.
        name
            Such as `"jet"`, `"lepton"`, `"e+"`, `"photon"`, `"W"`, or that of a resonance.
            `"other"` gives the objects that have no name.
        """
        everything = self.collection(definition)
        return _lists(everything.select(definition.is_of(name, everything.codes)).hardest_first())

    def collection(self, definition: Objects) -> Collection:
        """All objects as flat numpy arrays, by record, then by type and then hardest first.

        Parameters
        ----------
        definition
            An `objects:` block. Its objects are built once, however often they are asked for.
        """
        key = repr(definition)
        if key not in self._collections:
            self._collections[key] = build_objects(self._particles, definition)
        return self._collections[key]

    def _for_jets(self, without: Any, cuts: dict[str, Any]) -> tuple[Bools, Jets]:
        import awkward as ak

        settings = validate(Jets, cuts)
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
        return find_leptons(self._particles, candidates, validate(Leptons, cuts))

    @cached_property
    def _missing(self) -> Floats:
        return missing_momentum(self._particles)

    @cached_property
    def _missing_transverse_energy(self) -> Floats:
        """The length of the vector sum of E sin θ over the visible particles."""
        final = self._particles
        if final.missing is not None:
            return transverse_momenta(final.missing)
        size = np.linalg.norm(final.momenta[:, :3], axis=1)
        stretch = np.divide(final.momenta[:, 3], size, out=np.zeros_like(size), where=size > 0)
        energies = final.momenta * stretch[:, None]
        return transverse_momenta(
            sum_by_record(final.offsets, energies, species.is_visible(final.pids))
        )
