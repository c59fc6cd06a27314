"""Preparing and starting Sherpa 2.2.16 for one run card."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

# Higher optimisation would cost more than it saves: most of the time goes to Sherpa's own code.
COMPILER_FLAGS = [
    *("-w", "-O1", "-fcx-limited-range", "-fno-math-errno"),
    *("-fPIC", "-shared", "-fno-semantic-interposition", "-fvisibility-inlines-hidden"),
]


class Sherpa:
    """`folder` gets the card, the compiled amplitudes and the integration."""

    def __init__(self, program: Path, card: Path, folder: Path) -> None:
        self.program, self.card, self.folder = program, card, folder

    def start(self, log_name: str, *settings: str, **options: Any) -> subprocess.Popen[bytes]:
        with (self.folder / log_name).open("w") as log:
            return subprocess.Popen(
                [self.program, "SHERPA_LDADD=QuickNumbers", *settings],
                cwd=self.folder,
                stdout=log,
                stderr=log,
                **options,
            )

    def prepare(self) -> None:
        """The long steps are skipped if they have been done."""
        self.folder.mkdir(parents=True, exist_ok=True)
        card = self.folder / "Run.dat"
        if card.exists() and card.read_text() != self.card.read_text():
            sys.exit(f"{self.folder} was made with another version of {self.card}")
        shutil.copy(self.card, card)
        source = Path(__file__).with_name("quick_numbers.cc")
        _build(source, self.folder / "libQuickNumbers.so", "-std=c++17")
        for name, step in (("compiled", self._compile), ("integrated", self._integrate)):
            if not (self.folder / name).exists():
                step()
                (self.folder / name).touch()

    def _compile(self) -> None:
        """Sherpa's `makelibs` calls the compiler of the machine that built the package."""
        shutil.rmtree(self.folder / "Process", ignore_errors=True)
        self.start("amplitudes.log", "INIT_ONLY=1").wait()
        amegic = self.folder / "Process/Amegic"
        libraries = {path.name: path.glob("2_*/*.C") for path in amegic.glob("P2_*")}
        libraries |= {path.name: path.glob("*.C") for path in amegic.glob("P2_*/fsrchannels*")}
        if not libraries:
            sys.exit(f"Sherpa wrote no amplitudes; see {self.folder / 'amplitudes.log'}")
        align_couplings(self.folder / "Process/Amegic.db")
        (amegic / "lib").mkdir(exist_ok=True)
        headers = self.program.resolve().parents[1] / "include/SHERPA-MC"
        for name, sources in libraries.items():
            # As one unit, so that the headers are read once and not a thousand times.
            unit = amegic / f"{name}.C"
            unit.write_text("".join(f'#include "{path.resolve()}"\n' for path in sorted(sources)))
            library = amegic / f"lib/libProc_{name}.so"
            _build(unit, library, "-std=c++11", f"-I{headers}")

    def _integrate(self) -> None:
        if self.start("integration.log", "EVENTS=0").wait():
            sys.exit(f"The integration failed; see {self.folder / 'integration.log'}")


def _build(source: Path, library: Path, *flags: str) -> None:
    compiler = os.environ.get("CXX", "g++")
    subprocess.run([compiler, *COMPILER_FLAGS, *flags, source, "-o", library], check=True)


def align_couplings(database: Path) -> None:
    """Give all users of a library the order of couplings of the process that wrote it.

    Amegic can list them in another order for one dipole. That dipole then evaluates to zero, is
    deleted while still in use, and Sherpa crashes.
    """
    query = "SELECT file, content FROM path WHERE file LIKE '%.map' ORDER BY rowid"
    first: dict[str, str] = {}
    with closing(sqlite3.connect(database)) as connection, connection:
        for name, content in connection.execute(query).fetchall():
            library = content.partition("\n")[0]
            wanted = first.setdefault(library, content)
            if content != wanted and _values(content) == _values(wanted):
                connection.execute("UPDATE path SET content = ? WHERE file = ?", (wanted, name))


def _values(content: str) -> list[str]:
    return sorted(line.rpartition("=")[2] for line in content.splitlines())
