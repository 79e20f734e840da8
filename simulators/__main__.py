"""`python -m dcnep.simulators NAME ADDRESS` serves one simulator to a mosaik world."""

import sys
from importlib import import_module

import mosaik_api_v3

from dcnep.simulators import SIM_CONFIG

if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in SIM_CONFIG:
        sys.exit(f"usage: python -m dcnep.simulators {{{','.join(SIM_CONFIG)}}} HOST:PORT")
    module, _, name = SIM_CONFIG[sys.argv.pop(1)]["python"].partition(":")
    sys.exit(mosaik_api_v3.start_simulation(getattr(import_module(module), name)()))
