"""The compiled kernels. Importing this package loads OpenMP without its pinning.

With one of these variables set, GNU OpenMP pins every thread that enters a parallel region to the first core.
Python's workers would all share that core, and so would every job on the machine.
"""

import os
from importlib import import_module

_hidden = {
    name: os.environ.pop(name)
    for name in ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")
    if name in os.environ
}
try:
    if _hidden:
        import_module("sps_cli.native.matrix")
finally:
    os.environ.update(_hidden)
