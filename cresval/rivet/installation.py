"""Finding Rivet, the Python that can import it, and the libraries that hold its analyses."""

import json
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError, suggest

WORKER = Path(__file__).with_name("worker.py")
_HOW_TO_INSTALL = "`micromamba create -p DIR -c conda-forge rivet` installs it into DIR/bin"
# The linker's name for Rivet::Event::weights().
_READS_WEIGHTS = b"_ZNK5Rivet5Event7weightsEv"


@dataclass(frozen=True)
class Installation:
    program: Path
    python: Path
    version: str
    libraries: tuple[Path, ...]  # of analyses, in the order in which Rivet looks
    standard_folder: Path | None  # of the libraries that come with Rivet

    def libraries_with(self, names: Sequence[str]) -> tuple[Path, ...]:
        """Those that may hold these analyses. Loading all takes Rivet several seconds."""
        found, missing = [], set(names)
        for library in self.libraries:
            code = library.read_bytes()
            if held := {name for name in names if name.encode() in code}:
                found.append(library)
                missing -= held
        return self.libraries if missing else tuple(found)

    def is_users_library(self, library: Path) -> bool:
        return library.parent != self.standard_folder

    def refuse_unknown(self, names: Sequence[str]) -> None:
        known = _ask(self.python, "names")["names"]
        for name in names:
            if name not in known:
                raise CresvalError(
                    f"Rivet {self.version} has no analysis '{name}'. {suggest(name, known)} The "
                    "folder of an analysis that you compiled must be on RIVET_ANALYSIS_PATH"
                )


def reads_weights(library: Path) -> bool:
    return _READS_WEIGHTS in library.read_bytes()


def find_rivet(program: str = "rivet") -> Installation:
    found = shutil.which(program)
    if found is None:
        where = "is no program" if "/" in program else "is not on the PATH"
        raise CresvalError(
            f"Rivet was not found: '{program}' {where}. {_HOW_TO_INSTALL}; --rivet PROGRAM (in a "
            "study, `rivet: {program: PROGRAM}`) says where it is"
        )
    script, complaints = Path(found).resolve(), []
    for python in dict.fromkeys(_pythons_for(script)):
        try:
            facts = _ask(python, "version")
        except CresvalError as error:
            complaints.append(str(error))
            continue
        if not facts["tells_fills"]:
            raise CresvalError(
                f"{found} is Rivet {facts['version']}, which cannot tell what each event fills. "
                f"cresval needs Rivet 4.1 or later; {_HOW_TO_INSTALL}"
            )
        libraries = tuple(Path(name).absolute() for name in facts["libraries"])
        standard = next(map(Path, facts["standard_folder"]), None)
        return Installation(Path(found).absolute(), python, facts["version"], libraries, standard)
    raise CresvalError(
        f"found {found}, but no Python that can import Rivet's module. Did you source its "
        "rivetenv.sh? " + "; ".join(complaints[:2])
    )


def _pythons_for(script: Path) -> Iterator[Path]:
    """The script mostly asks for the first `python3` on the PATH, which may well be ours."""
    with script.open("rb") as file:
        first_line = file.readline(1000).decode(errors="replace")
    words = first_line.removeprefix("#!").split() if first_line.startswith("#!") else []
    named = next((word for word in words if Path(word).name.startswith("python")), "python3")
    # A name with its whole path stays as it is when it is joined to a folder.
    for folder in [script.parent, *map(Path, os.get_exec_path())]:
        if shutil.which(folder / named):
            yield (folder / named).absolute()


def _ask(python: Path, question: str) -> dict[str, Any]:
    command = [str(python), str(WORKER), "describe", question]
    run = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)
    if run.returncode:
        lines = run.stderr.decode(errors="replace").strip().splitlines()
        said = lines[-1] if lines else f"status {run.returncode}"
        raise CresvalError(f"{shlex.quote(str(python))} says: {said}")
    facts: dict[str, Any] = json.loads(run.stdout.splitlines()[-1])
    return facts
