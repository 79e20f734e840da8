"""Our dispatch against PyPSA's, on engines, boilers, PV, batteries and heat stores."""

import pytest

from benchmarks.sizing import Plate
from benchmarks.stock_dispatch import pypsa_network, pypsa_options

pytest.importorskip("pypsa")


@pytest.fixture(scope="module")
def plate():
    return Plate()


@pytest.mark.parametrize("day", [15, 110, 200, 290])
def test_the_dispatch_costs_what_pypsa_finds(plate, day):
    horizon = plate.horizon(24 * day, 48)
    network = pypsa_network(horizon, plate.fleets)
    assert network.optimize(**pypsa_options())[1] == "optimal"
    ours = plate.schedule(horizon)
    assert ours.cost_eur == pytest.approx(network.objective, rel=1e-4)
    outputs_mw = (ours.p_mw + ours.heat_mw).T
    used = {f.technology.kind for f, mw in zip(plate.fleets, outputs_mw, strict=True) if mw.any()}
    assert used >= {"chp", "pv", "heat_store"}
