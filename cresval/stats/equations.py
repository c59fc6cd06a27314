"""Linear equations of least squares, some to be met exactly and some only nearly."""

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.numerics.blas import on_one_thread

# Added to a diagonal of ones. The first gives up a few per cent of a sum's gap, and with it the
# large corrections that nearly equal sums would call for. The second is refined away.
_LOOSE, _TIGHT = 0.02, 1e-10
_REFINEMENTS = 8


class Equations:
    """The matrix is positive semi-definite; the first `loose` equations need not be met exactly."""

    def __init__(self, matrix: Floats, loose: int) -> None:
        from scipy.linalg import cholesky

        diagonal = matrix.diagonal()
        self._scales = np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, None]
        self._is_used = diagonal > 0
        self._matrix = matrix / self._scales / self._scales.T
        self._matrix[np.diag_indices(loose)] += _LOOSE
        with on_one_thread():
            self._factor = cholesky(self._matrix + _TIGHT * np.eye(len(matrix)), lower=True)

    @property
    def rank(self) -> int:
        """About how many of the equations are independent."""
        return int(np.count_nonzero(self._is_used & (self._factor.diagonal() ** 2 > 3 * _LOOSE)))

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """The solution for each column of `right`, and what it leaves of that."""
        from scipy.linalg import cho_solve

        wanted = right / self._scales
        solution, left = np.zeros_like(wanted), wanted
        with on_one_thread():
            for _ in range(_REFINEMENTS):
                solution += cho_solve((self._factor, True), left * self._is_used[:, None])
                left = wanted - self._matrix @ solution
        return solution / self._scales, left * self._scales

    def whitened(self, rows: Floats) -> Floats:
        """R such that R · Rᵀ = rows · matrix⁻¹ · rowsᵀ."""
        from scipy.linalg import solve_triangular

        with on_one_thread():
            found: Floats = solve_triangular(self._factor, rows.T / self._scales, lower=True).T
        return found
