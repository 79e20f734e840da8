"""The elements of a pandapower grid that take or give power, read and written alike."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcnep.model.arrays import Bools, Floats

LOAD_TABLES = ("load", "motor", "asymmetric_load", "ward", "xward")
"""Demand, in the order of every array by load."""
GENERATOR_TABLES = ("sgen", "asymmetric_sgen", "gen", "storage")
"""What others feed in, in the order of every array by generator."""
_WARDS = ("ward", "xward")
_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "storage"), (("p_mw",), ("q_mvar",))),
    **dict.fromkeys(
        ("asymmetric_load", "asymmetric_sgen"),
        (("p_a_mw", "p_b_mw", "p_c_mw"), ("q_a_mvar", "q_b_mvar", "q_c_mvar")),
    ),
    **dict.fromkeys(_WARDS, (("ps_mw",), ("qs_mvar",))),
    "gen": (("p_mw",), ()),  # its reactive power holds the voltage
}
"""By table: the columns that add up to P, and those that add up to Q."""


def filled(table: pd.DataFrame, column: str, default: Any) -> pd.Series:
    """An optional column of a pandapower table, with `default` wherever it is empty."""
    if column not in table and default is None:
        return pd.Series(np.full(len(table), None), table.index, dtype=object)
    given = table.get(column, pd.Series(None, table.index, dtype=object)).astype(object)
    return given.where(given.notna() & (given != ""), default)


def elements(net: Any, tables: Iterable[str], columns: Iterable[str] = ()) -> pd.DataFrame:
    """One row for each element of `tables`, under its name, such as `sgen:3`.

    The columns are `table`, `label` (the index in that table), `bus`, `in_service`, the nameplate
    `p_mw` and `q_mvar` with pandapower's signs, and the optional `columns`. An element is out of
    service if its bus is, and then has no power. A slack generator is a supply point, and left out.
    """
    parts, tables = [], list(tables)
    for name in [name for name in tables if len(net[name])] or tables[:1]:
        table = net[name]
        on = table.in_service.to_numpy(bool) & table.bus.map(net["bus"].in_service).to_numpy(bool)
        p_mw, q_mvar = (np.where(on, values, 0.0) for values in _nameplate(net, name))
        part = pd.DataFrame(
            {
                "table": np.full(len(table), name, dtype=object),
                "label": table.index.to_numpy(np.intp),
                "bus": table.bus.to_numpy(np.intp),
                "in_service": on,
                "p_mw": p_mw,
                "q_mvar": q_mvar,
                **{column: filled(table, column, None).to_numpy() for column in columns},
            },
            index=pd.Index([f"{name}:{label}" for label in table.index], dtype=object),
        )
        parts.append(part[_listed(net, name)])
    return pd.concat([part for part in parts if len(part)] or parts[:1])


def unscaled_elements(net: Any, tables: Sequence[str], columns: Iterable[str] = ()) -> pd.DataFrame:
    """`elements`, with their `scaling` in a column of its own and not in their power."""
    plain = {name: net[name].assign(scaling=1.0) for name in tables}
    rows = elements({**plain, "bus": net.bus}, tables, columns)
    rows["scaling"] = filled(elements(net, tables, ["scaling"]), "scaling", 1.0).astype(float)
    return rows


def _listed(net: Any, name: str) -> Bools:
    table = net[name]
    return np.asarray(~table.slack.to_numpy(bool) if name == "gen" else np.ones(len(table), bool))


def _nameplate(net: Any, name: str) -> tuple[Floats, Floats]:
    """P and Q at 1 pu as `runpp` takes them."""
    table = net[name]
    scaling = 1.0 if name in _WARDS else table.scaling.to_numpy(float)
    if name == "motor":
        p_mw = _motor_mw(table) * scaling
        with np.errstate(all="ignore"):  # the grid's checks name a motor with such data
            return p_mw, np.abs(p_mw) * np.sqrt(1 / table.cos_phi.to_numpy(float) ** 2 - 1)
    p_mw, q_mvar = (table[list(own)].to_numpy(float).sum(axis=1) for own in _COLUMNS[name])
    if name in _WARDS:
        pz_mw, qz_mvar = ward_impedance_load(table)
        return p_mw + pz_mw, q_mvar + qz_mvar
    return p_mw * scaling, q_mvar * scaling


def _motor_mw(motor: pd.DataFrame) -> Floats:
    return np.asarray(motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent, float)


def ward_impedance_load(ward: pd.DataFrame) -> tuple[Floats, Floats]:
    """The P and Q of wards' constant impedances that count as demand.

    An impedance that gives power, or stands beside a constant power that does, stays a shunt.
    """
    ps_mw, pz_mw, qs_mvar, qz_mvar = (
        ward[["ps_mw", "pz_mw", "qs_mvar", "qz_mvar"]].to_numpy(float).T
    )
    return np.where(ps_mw < 0, 0.0, pz_mw.clip(0)), np.where(qs_mvar < 0, 0.0, qz_mvar.clip(0))


def set_power(net: Any, tables: Iterable[str], p_mw: Any, q_mvar: Any) -> None:
    """Give the rows of `elements(net, tables)` this constant power, with pandapower's signs.

    Phases share it evenly. A motor keeps its power factor.
    """
    listed = {name: _listed(net, name) for name in tables}
    ends = np.cumsum([0, *(rows.sum() for rows in listed.values())])
    p_mw, q_mvar = (np.broadcast_to(values, ends[-1]) for values in (p_mw, q_mvar))
    for (name, rows), start, end in zip(listed.items(), ends, ends[1:], strict=False):
        if start < end:
            _set_table(net[name], name, rows, p_mw[start:end], q_mvar[start:end])


def _set_table(table: pd.DataFrame, name: str, rows: Bools, p_mw: Floats, q_mvar: Floats) -> None:
    if name == "motor":
        full_mw = _motor_mw(table)
        table["scaling"] = np.divide(p_mw, full_mw, out=np.zeros(len(table)), where=full_mw != 0)
        return
    values: dict[str, Any] = {}
    if name in _WARDS:
        pz_mw, qz_mvar = ward_impedance_load(table)
        values |= {"pz_mw": table.pz_mw - pz_mw, "qz_mvar": table.qz_mvar - qz_mvar}
    else:
        values["scaling"] = 1.0
    for columns, total in zip(_COLUMNS[name], (p_mw, q_mvar), strict=True):
        values |= {column: total / len(columns) for column in columns}
    for column, value in values.items():
        table[column] = table[column].astype(float)
        table.loc[rows, column] = value
