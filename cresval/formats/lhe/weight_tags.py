"""The weights of a Les Houches event, in each generator's way of writing them."""

import html
import re

import numpy as np

from cresval.formats.lhe.scanner import Columns
from cresval.formats.text.dialect import decode
from cresval.formats.text.tokens import ascii_array
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import offsets_of

_ATTRIBUTES = r"""((?:[^<>"']|"[^"<]{0,1000}"|'[^'<]{0,1000}'){0,1000}+)"""
_DECLARED = re.compile(rf"<weight(info)?\s{_ATTRIBUTES}>([^<]{{0,200}})")
_IN_EVENT = re.compile(rf"<(wgt|weights?)(?=[\s>]){_ATTRIBUTES}>([^<]*)|#new weight\S*([^\n<]*)")
_COMMENT = re.compile(r"<!--.*?(-->|\Z)", re.DOTALL)
_TRIALS = re.compile(r"""<event\s[^<>]{0,1000}?(?<=\s)trials\s*=\s*["']""")
_LIKE_A_WEIGHT = re.compile(
    rb"<(?!wgt[\s>]|rwgt[\s>]|weight[\s>])(\w{0,30}(?:weight|wgt|rwt)\w{0,30})"
    rb"|\s(\w{0,30}(?:weight|wgt)\w{0,30})\s*=\s*[\"']"
    rb"|(#[ \t]*(?:aMCatNLO|[\w ]{0,30}?(?:weight|wgt)))",
    re.I,
)
_PARTS_OF_MGRWT = (b"asrwt", b"pdfrwt")


def _name_in(attributes: str) -> str | None:
    for key in ("id", "name"):
        if found := re.search(rf"""(?<![^\s]){key}\s*=\s*(["'])(.*?)\1""", attributes, re.DOTALL):
            return found[2]
    return None


def _words(text: str) -> str:
    return decode(text.encode("latin-1", "replace")).strip()


def find_weights(
    header: bytes | bytearray, record: bytes | bytearray
) -> tuple[WeightNames, Columns]:
    """From all that precedes the first record, and from that record."""
    head, event = (text.decode("latin-1") for text in (header, record))
    # Some tools that copy a header escape its tags.
    head, event = html.unescape(head) if "&lt;weight" in head else head, _COMMENT.sub("", event)
    # What the header says of each weight, in <weight> tags and in <weightinfo> tags.
    in_weights, in_infos = dict[str, str](), dict[str, str]()
    for is_info, attributes, text in _DECLARED.findall(head):
        if (name := _name_in(attributes)) is None:
            continue
        if is_info:
            in_infos[_words(name)] = _words(attributes)
        else:
            in_weights[_words(name)] = _words(f"{attributes} {text}")

    tags = [
        (tag, _name_in(attributes), values, rest)
        for tag, attributes, values, rest in _IN_EVENT.findall(event)
    ]
    ids = [name for tag, name, _, _ in tags if tag != "weights" and name is not None]
    has_lists = not any(tag == "wgt" for tag, *_ in tags)
    listed: list[str | None] = []
    for tag, name, values, comment in tags:
        if not tag:
            listed.append(
                "_".join(
                    map("".join, zip(("MUR", "MUF", "PDF"), comment.split()[1:], strict=False))
                )
                or None
            )
        elif (tag == "weights" and has_lists) or (tag == "weight" and name is None):
            listed += [None] * len(values.split())
    count = listed.count(None)
    numbered = [f"weight_{column + 1}" for column in range(count)]
    by_order = iter(
        next(
            choice
            for choice in (list(in_weights), list(in_infos), numbered)
            if len(choice) == count
        )
    )
    has_trials = bool(_TRIALS.search(event))
    names = [
        "Weight",
        *map(_words, ids),
        *(name or next(by_order) for name in listed),
    ]
    if has_trials:
        names.append("trials")

    written = [name.encode("latin-1") for name in ids]
    ends = offsets_of(np.array([len(name) for name in written], np.int64))
    columns = Columns(
        len(names),
        ascii_array(b"".join(written)),
        ends,
        has_lists,
        "#new weight" in event,
        has_trials,
    )
    return WeightNames.of(names, 0, in_infos | in_weights), columns


def stale_weights(text: bytes, columns: Columns) -> set[str]:
    found = set()
    known = set(_PARTS_OF_MGRWT)
    if columns.has_lists:
        known.add(b"weights")
    if columns.has_comments:
        known.add(b"#new weight")
    for tag, attribute, comment in set(_LIKE_A_WEIGHT.findall(text)):
        if (written := tag or attribute or comment) not in known:
            form = "<{}>" if tag else "the attribute {}" if attribute else "the line {}"
            found.add(form.format(decode(written)) + " in each event")
    return found
