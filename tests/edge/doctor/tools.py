"""System programs that tests of the deployment need."""

import os
import shutil
from pathlib import Path

from conftest import _missing

CHECKOUT = Path(__file__).parents[3]
DEPLOY = CHECKOUT / "edge/deploy"


def program(name):
    unpacked = CHECKOUT / "build/chrony/usr"
    path = f"{os.environ['PATH']}:/usr/sbin:{unpacked}/sbin:{unpacked}/bin"
    return shutil.which(name, path=path) or _missing(f"{name} is not installed; see .ci/run")
