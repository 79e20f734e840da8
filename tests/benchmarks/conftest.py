"""The benchmarks are not installed, so they are imported from the checkout."""

import sys

from support import ROOT

sys.path.append(str(ROOT))
