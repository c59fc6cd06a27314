"""The results of a study, a comparison or a scan, for Python users."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cresval.errors import CresvalError, suggest
from cresval.pipeline.inputs.sample import PathLike
from cresval.report import summary
from cresval.report.gallery import Gallery
from cresval.report.table import Table
from cresval.report.tables import all_tables
from cresval.stats.comparison import ORIGINAL, Comparison
from cresval.stats.scan import Scan
from cresval.system.machine import available_threads

if TYPE_CHECKING:
    import hist


class Results:
    """What `run_study`, `run_scan`, `compare` and `closure` have found. Only they make one.

    `print` shows the verdict and the tables, and a notebook also shows the figures.

    Examples
    --------
    >>> import cresval
    >>> results = cresval.run_study("wjj_precision")
    >>> results.outcome
    'not judged'
    >>> before = results.histograms()["/CRES_WJETS/ptW"]
    >>> after = results.histograms("relative-resonant")["/CRES_WJETS/ptW"]
    >>> before.axes == after.axes
    True
    """

    def __init__(self, comparison: Comparison, scan: Scan | None = None) -> None:
        self._comparison, self._scan = comparison, scan

    @property
    def passed(self) -> bool:
        """False if a tolerance is missed or cannot be judged; true if there are none.

        With `strict` among the tolerances, true only if the outcome is `shown`.
        """
        tolerances = self._comparison.tolerances
        strict = bool(tolerances and tolerances.strict)
        return (self._scan or self._comparison).outcome.passes(strict=strict)

    @property
    def outcome(self) -> str:
        """`shown` to be within tolerance, `not shown` either way, `missed`, or `not judged`."""
        return str((self._scan or self._comparison).outcome)

    @property
    def recommended(self) -> dict[str, float | None]:
        """A scan's cell size, or strength, for each variant; None where it can recommend none."""
        return self._scan.recommended if self._scan else {}

    @property
    def best(self) -> str | None:
        """The variant of a scan that leaves the fewest records to simulate, if any gains."""
        return self._scan.advised if self._scan else None

    def bias(self, variant: str) -> dict[str, dict[str, Any]]:
        """The bias test of each histogram, by path.

        Parameters
        ----------
        variant
            The variant's name.

        Returns
        -------
        dict
            For each, `bias`, `bias_upper`, `bias_p_value`, the first two also in per cent,
            and the arrays `changes` and `change_errors`. What cannot be had is NaN.
        """
        changes = self._comparison.changes
        if variant not in changes:
            raise CresvalError(f"no variant '{variant}'. {suggest(variant, changes)}")
        return {path: summary.bias_of(change) for path, change in changes[variant].items()}

    @property
    def tables(self) -> dict[str, Table]:
        """By name, such as `bias` or `weights`. Each has `rows`, `markdown()` and `csv()`."""
        return all_tables(self._comparison, self._scan)

    def histograms(self, variant: str = ORIGINAL) -> "dict[str, hist.Hist[Any]]":
        """The histograms by path, and variations as `path[name]`.

        Parameters
        ----------
        variant
            A variant's name, or `original`. The variances are always the original's,
            since resampling adds no information.
        """
        from cresval.report.hists import as_hists

        sides = Gallery(self._comparison).shown.sides
        if variant not in sides:
            raise CresvalError(f"no variant '{variant}'. {suggest(variant, sides)}")
        return as_hists(sides[variant].histograms, sides[ORIGINAL].histograms)

    def to_dict(self) -> dict[str, Any]:
        """What `results.json` holds."""
        return summary.results(self._comparison, self._scan)

    def write(self, folder: PathLike, threads: int | None = None) -> None:
        """Write the tables, figures, histograms, JSON files, `index.html` and `summary.pdf`.

        Parameters
        ----------
        folder
            Where to. An earlier report there is replaced.
        threads
            How many figures are drawn at once; by default one for each core.
        """
        from cresval.report.folder import write_report

        write_report(Path(folder), self._comparison, self._scan, threads or available_threads())

    def summary(self) -> str:
        """The verdict in words, without the tables."""
        from cresval.report.terminal import verdict_text

        return verdict_text(self._comparison, self._scan)

    def __str__(self) -> str:
        from cresval.report.terminal import report_text

        return report_text(self._comparison, self._scan)

    def _repr_html_(self) -> str:
        """The summary and the figures, for a notebook."""
        from cresval.report.figures import notebook_html

        return notebook_html(self._comparison, self._scan)
