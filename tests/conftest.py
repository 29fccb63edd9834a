import os
from pathlib import Path

import pytest

# The matrices here are small, and test processes run side by side.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is not part of the repository."""
    folder = os.environ.get("RANKMIN_DATA")
    if not folder:
        pytest.skip("set RANKMIN_DATA to the folder of public data")
    return Path(folder)
