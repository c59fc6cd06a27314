"""χ², pulls, r₋, f_ESS and verdicts: pure functions and plain data."""
