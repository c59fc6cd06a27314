import os
import sys

import pytest
from helpers import ROOT, process


@pytest.mark.slow
def test_damaged_files_never_crash_hang_or_leave_their_buffers(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    run = process(sys.executable, ROOT / "tests/fuzz.py", tmp_path, 6000, env=checked)
    assert min(map(int, run.stdout.split())) > 750
