"""Our dispatch against PyPSA's, on engines, boilers, PV, batteries and heat stores."""

import pytest

from benchmarks.sizing import Plate
from benchmarks.stock_dispatch import pypsa_network, pypsa_options

pytest.importorskip("pypsa")


def test_the_dispatch_costs_what_pypsa_finds_in_every_season():
    plate, used = Plate(), set()
    for day in (15, 110, 200, 290):
        horizon = plate.horizon(24 * day, 48)
        network = pypsa_network(horizon, plate.fleets)
        assert network.optimize(**pypsa_options())[1] == "optimal"
        ours = plate.schedule(horizon)
        assert ours.cost_eur == pytest.approx(network.objective, rel=1e-4)
        ran = (ours.p_mw + ours.heat_mw).any(axis=0)
        used |= {f.technology.kind for f, on in zip(plate.fleets, ran, strict=True) if on}
    assert used == {"chp", "boiler", "pv", "battery", "heat_store"}
