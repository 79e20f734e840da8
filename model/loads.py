"""The grid's loads, with what the case adds to them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.settings import Settings


@dataclass(frozen=True)
class Loads:
    """One entry for each row of the grid's load table, in its order."""

    index: Ints
    bus: Ints
    p_mw: Floats
    """Year 1's peak."""
    q_per_p: Floats
    q_mvar: Floats
    shape: tuple[str, ...]
    sector: tuple[str, ...]
    zone: tuple[str, ...]
    customers: Floats
    critical: Bools
    from_year: Ints


def filled(table: pd.DataFrame, column: str, default: Any) -> pd.Series:
    """An optional column of a pandapower table, with `default` wherever it is empty."""
    given = table.get(column, pd.Series(None, table.index, dtype=object)).astype(object)
    return given.where(given.notna() & (given != ""), default)


def load_columns(net: Any, settings: Settings) -> pd.DataFrame:
    """Each load's attributes: from the case's table, else the grid's columns, else defaults."""
    load = net.load
    defaults = {
        "shape": settings.grid.load_shape,
        "sector": settings.reliability.sector,
        "zone": "bus:" + load.bus.astype(str),
        "customers": settings.reliability.customers,
        "critical": load.bus.isin([microgrid.bus for microgrid in settings.microgrids]),
        "from_year": 1,
    }
    columns = pd.DataFrame({name: filled(load, name, value) for name, value in defaults.items()})
    for row in settings.loads:
        here = load.bus == row.bus
        given = row.model_dump(exclude={"bus", "annual_mwh"}, exclude_none=True)
        if "customers" in given:
            given["customers"] /= max(here.sum(), 1)
        for name, value in given.items():
            columns.loc[here, name] = value
    return columns


def read_loads(net: Any, settings: Settings, shapes: Mapping[str, Floats]) -> Loads:
    """The loads of a checked case."""
    load, columns = net.load, load_columns(net, settings)
    serving = load.in_service.to_numpy(bool)
    scale = load.scaling.to_numpy(float) * serving
    p_mw, q_mvar = load.p_mw.to_numpy(float) * scale, load.q_mvar.to_numpy(float) * scale
    q_per_p = np.divide(q_mvar, p_mw, out=np.zeros_like(p_mw), where=p_mw != 0)
    for row in settings.loads:
        here = (load.bus == row.bus).to_numpy() & serving
        if row.annual_mwh is not None and here.any():
            weight = p_mw[here] if p_mw[here].sum() > 0 else np.ones(here.sum())
            full_load_h = np.array([shapes[name].sum() for name in columns["shape"][here]])
            p_mw[here] = weight * row.annual_mwh / (weight @ full_load_h)
            q_mvar[here] = p_mw[here] * q_per_p[here]
    return Loads(
        index=load.index.to_numpy(np.intp),
        bus=load.bus.to_numpy(np.intp),
        p_mw=p_mw,
        q_per_p=q_per_p,
        q_mvar=q_mvar,
        shape=tuple(map(str, columns["shape"])),
        sector=tuple(map(str, columns["sector"])),
        zone=tuple(map(str, columns["zone"])),
        customers=columns["customers"].to_numpy(float) * serving,
        critical=columns["critical"].to_numpy(bool),
        from_year=columns["from_year"].to_numpy(np.intp),
    )
