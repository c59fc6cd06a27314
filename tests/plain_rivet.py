"""Rivet's own programs, as the second opinion."""

import os
from pathlib import Path

import numpy as np
from helpers import process, program

from cresval.formats.yoda.reading import read_yoda
from cresval.rivet.installation import find_rivet


def run(name, *arguments, variables=None, **options):
    """Rivet's scripts want their own Python first on the PATH."""
    folder = Path(program("rivet")).resolve().parent
    path = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    return process(folder / name, *arguments, env=os.environ | path | (variables or {}), **options)


def analyse(events, names, output, *flags):
    """Rivet puts the sub-events of an event into the wrong bins of a discrete axis, so it is told
    to take each record alone. Sums do not depend on that.
    """
    program("rivet")
    libraries = find_rivet().libraries_with([name.split(":")[0] for name in names])
    variables = {
        "RIVET_IGNORE_EVTGROUPS": "1",
        "RIVET_ANALYSIS_PLUGINS": " ".join(map(str, libraries)),  # to start faster
    }
    run("rivet", "-q", "-a", ",".join(names), events, "-o", output, *flags, variables=variables)
    return output


def values(path):
    """Each object's first column. Sums under /RAW are brought to pb."""
    objects = read_yoda(Path(path))
    factor = objects["/_XSEC"].value / objects["/RAW/_EVTCOUNT"].value
    found = {}
    for name, content in objects.items():
        is_sum = name.startswith("/RAW/") and "ESTIMATE" not in content.kind
        column = np.array([float(row[0]) for row in content.rows])
        found[name] = column * factor if is_sum else column
    return found


def assert_same(ours, theirs, but=()):
    """In every bin, to the seven digits of YODA text. Returns how many objects have entries.

    Working space is not scaled by finalize(), so it is compared only under /RAW.
    """
    ours, theirs = values(ours), values(theirs)
    filled = 0
    for path, expected in theirs.items():
        is_unscaled = "/_" in path and not path.startswith("/RAW/")
        if is_unscaled or any(part in path for part in but):
            continue
        # A quotient whose denominator has cancelled is NaN or rounding.
        is_sound = np.abs(expected) < 1e9 if "ratio" in path or "asymm" in path else slice(None)
        floor = 1e-12 * np.nanmax(np.abs(expected[is_sound]), initial=0)
        np.testing.assert_allclose(
            ours[path][is_sound], expected[is_sound], rtol=3e-6, atol=floor, err_msg=path
        )
        filled += bool(np.nan_to_num(expected).any())
    return filled
