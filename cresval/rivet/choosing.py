"""Which of Rivet's objects are judged, which are only shown, and which are left out."""

from collections import defaultdict
from dataclasses import dataclass, field

from cresval.rivet.forms import Form, Kind, follows_its_sums, form_of, masked_bins
from cresval.rivet.probing import Behaviour, Prober, analyses_of
from cresval.rivet.raw import RawObject
from cresval.rivet.yoda_text import analysis_of, is_working_space

_NOT_LINEAR = "its analysis looks at the weights, so it cannot be filled for other ones"
_NO_AXES = "it has more than two axes"
_NOT_FROM_SUMS = "finalize() makes it from something other than sums of weights"
_NAMES_SHOWN = 4


@dataclass
class Choice:
    forms: dict[str, Form] = field(default_factory=dict)  # of the histograms to book and judge
    shown: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason
    unfinished: frozenset[str] = frozenset()  # judged and shown as their sums

    @property
    def remarks(self) -> list[str]:
        by_reason = defaultdict(list)
        for path, reason in self.left_out.items():
            by_reason[f"neither judged nor shown, since {reason}"].append(path)
        for path in sorted(self.unfinished):
            by_reason[f"shown as its sums, since {_NOT_FROM_SUMS}"].append(path)
        return [f"{_some(paths)}: {reason}" for reason, paths in by_reason.items()]


def _some(paths: list[str]) -> str:
    more = len(paths) - _NAMES_SHOWN
    return ", ".join(paths[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def choose(prober: Prober) -> Choice:
    behaviour, choice = prober.behaviour, Choice()
    objects = behaviour.state.objects
    spoilt = behaviour.not_linear | prober.resting_on(behaviour.not_linear)
    not_from_sums = (behaviour.needs_memory | behaviour.needs_entries) - spoilt
    by_analysis = defaultdict(list)
    for path in objects:
        if objects[path].axes and path not in behaviour.not_linear:
            by_analysis[analysis_of(path)].append(objects[path])

    unexplained, unfinished = set(), set()
    for path in behaviour.shown:
        raw = objects.get(path)
        if path in behaviour.not_linear or (path in spoilt and not raw):
            choice.left_out[path] = _NOT_LINEAR
        elif raw and not raw.axes:
            choice.left_out[path] = _NO_AXES
        elif raw and path in spoilt | not_from_sums:
            choice.forms[path] = _as_sums(raw, behaviour)
            unfinished.add(path)
        elif path in not_from_sums:
            choice.left_out[path] = _NOT_FROM_SUMS
        else:
            choice.shown.append(path)
            trials, others = behaviour.trials, by_analysis[analysis_of(path)]
            if form := trials and form_of(path, raw, others, trials):
                choice.forms[path] = form
                continue
            if raw:
                choice.forms[path] = _as_sums(raw, behaviour)
            if not (raw and trials and follows_its_sums(raw, trials)):
                unexplained.add(path)
    choice.unfinished = frozenset(unfinished)

    # Working space is judged only where a result rests on it that cannot be judged itself.
    used = {operand for form in choice.forms.values() for operand in form.operands}
    unused = {
        raw.path: raw
        for name in analyses_of(unexplained)
        for raw in by_analysis[name]
        if is_working_space(raw.path) and raw.path not in used
    }
    needy = analyses_of(unexplained & prober.resting_on(unused))
    for path in sorted(unused):
        if analysis_of(path) in needy:
            choice.forms[path] = _as_sums(unused[path], behaviour)
    return choice


def _as_sums(raw: RawObject, behaviour: Behaviour) -> Form:
    masked = masked_bins(raw, behaviour.trials) if behaviour.trials else ()
    return Form(Kind.MEAN if raw.is_profile else Kind.SCALED, (raw.path,), masked=masked)
