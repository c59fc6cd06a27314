"""A resampler that runs the real cres (https://github.com/a-maier/cres)."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from cresval.errors import CresvalError
from cresval.formats.codes import WEIGHT_POSITIONS
from cresval.formats.hepmc import emit
from cresval.formats.hepmc.dialect import HepMC2
from cresval.formats.registry import open_events
from cresval.resampling.plugin import Records, Resampled, Resampler
from cresval.settings import Limit, Texts, folder_of


class CresProgram(Resampler):
    """Runs the cres executable on the final states and the nominal weights in pb."""

    name: ClassVar[str] = "cres"

    executable: str = Field(default="cres", validate_default=True)
    """The program's name or path."""
    arguments: Texts = Field(default=["-a", "anti-kt", "-R", "0.4", "-p", "30"])
    """Its options, but for files and the cell size."""
    max_cell_size: Limit = None
    """Its `--max-cell-size`."""

    @field_validator("executable")
    @classmethod
    def _is_installed(cls, executable: str, info: ValidationInfo) -> str:
        if "/" in executable:
            executable = str(folder_of(info.context).absolute() / Path(executable).expanduser())
        found = shutil.which(executable)
        if found is None:
            raise ValueError(
                f"the program '{executable}' is not installed, or not on the PATH. "
                "`cargo install cres` builds it; `executable:` says where it is"
            )
        return str(Path(found).absolute())

    @property
    def needs_history(self) -> bool:
        return False

    def resample(self, records: Records) -> Resampled:
        # Our own copy puts every format and every part before cres in the one form it reads.
        with tempfile.TemporaryDirectory(dir=records.scratch) as name:
            folder = Path(name).absolute()
            _write(folder / "events.hepmc", records)
            size = (
                [] if self.max_cell_size is None else ["--max-cell-size", str(self.max_cell_size)]
            )
            sets_threads = any(word.startswith(("-t", "--threads")) for word in self.arguments)
            threads = [] if sets_threads else ["-t", str(records.threads)]
            files = ["-o", str(folder / "out"), str(folder / "events.hepmc")]
            command = [self.executable, *self.arguments, *size, *threads, *files]
            run = subprocess.run(
                command, capture_output=True, stdin=subprocess.DEVNULL, check=False
            )
            if run.returncode:
                said = "\n".join(run.stderr.decode(errors="replace").strip().splitlines()[-8:])
                raise CresvalError(
                    f"{self.executable} failed with status {run.returncode}:\n{said}"
                )
            with open_events(folder / "out" / "events.hepmc") as output:
                columns = list(
                    output.map(lambda batch: batch.weights[:, 0].copy(), WEIGHT_POSITIONS)
                )
        return Resampled(np.concatenate(columns))


def _write(path: Path, records: Records) -> None:
    with path.open("wb") as file:
        file.write(emit.HEADER)
        start = 0
        for particles in records.particles():
            stop = start + len(particles)
            weights, numbers = records.weights[start:stop], np.arange(start, stop)
            file.write(emit.hepmc2_records(particles, weights, numbers))
            start = stop
        file.write(HepMC2.footer)
