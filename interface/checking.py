"""The public functions that only read and check. They load no solver and no simulator."""

from pathlib import Path
from typing import Any

from dcnep.arguments import Changes, Out, as_path, changes
from dcnep.docstrings import with_shared_parameters
from dcnep.model.io.storing import user_path
from dcnep.model.io.timeseries.single import RawSeries, read_series
from dcnep.scenarios.inputs import CaseLike, PlanLike
from dcnep.scenarios.workflows import new as new_workflow
from dcnep.scenarios.workflows.check import Checked, check_case

__all__ = ["Checked", "check", "new", "series"]


def new(folder: str | Path, source: str | Path = "bus33", *, heat: Out = None) -> Checked:
    """Write a commented, runnable case, and check it.

    Parameters
    ----------
    folder : str or Path
        A new or empty folder for the case.
    source : str or Path, default "bus33"
        A bundled case or a case folder to copy; or a pandapower grid, as JSON or Excel, to write
        a case around.
    heat : str or Path, optional
        A pandapipes net, as JSON, to go with a grid. By default a grid gets no heat network.

    Returns
    -------
    Checked
        What the new case holds. Its `warnings` say what was assumed.

    Raises
    ------
    InputError
        If the folder is in use or the source cannot be used. Nothing is then written.

    Examples
    --------
    >>> dcnep.new("town", "bus9-small").name
    'town'
    """
    return new_workflow.new_case(user_path(folder), source, as_path(heat))


@with_shared_parameters
def check(
    case: CaseLike,
    *,
    plan: PlanLike = None,
    set: Changes = None,
    variant: str | None = None,
    seed: int | None = None,
) -> Checked:
    """Read a case and a plan, and report every problem in them.

    Unless the case is changed by `set`, `variant` or `seed`, each of its variants is read too.

    Parameters
    ----------
    {case}
    {plan}
    {changes}

    Returns
    -------
    Checked
        What the case holds, where its series come from, and warnings.

    Raises
    ------
    InputError
        With every problem found, each with its place and a remedy.

    Examples
    --------
    >>> dcnep.check("bus9-small", set={"economics.years": 3}).case.years
    3
    """
    return check_case(case, changes(set, variant=variant, seed=seed), plan)


def series(
    file: str | Path, *, column: str | None = None, time_zone: str | None = None, **options: Any
) -> RawSeries:
    """Read a time series file as a case would, before any resampling.

    Parameters
    ----------
    file : str or Path
        A table (CSV or xlsx) or a weather file.
    column : str, optional
        The column of values: its header, a part of that, or its number from 1. Needed only if
        the file has several.
    time_zone : str, optional
        The zone of stamps that name none, such as `"Europe/Berlin"` or `"UTC+1"`.
    **options
        What else the file leaves open, as for a series in `case.toml`: `time_column`, `unit`,
        `stamps`, `date_order`, `cumulative`, `fill_gaps_h` [h], `start`, `step_minutes` [min],
        `encoding`, `delimiter`, `decimal` and `sheet`.

    Returns
    -------
    RawSeries
        The values in the file's unit and step, and notes on what was inferred.

    Raises
    ------
    InputError
        If the file cannot be read, or is ambiguous. The message names the option that settles it.

    Examples
    --------
    >>> import pandas as pd
    >>> stamps = pd.date_range("2025-01-01", periods=4, freq="30min", name="time")
    >>> pd.Series([40, 20, 30, 10], stamps, name="load [kW]").to_csv("load.csv")
    >>> read = dcnep.series("load.csv", time_zone="UTC")
    >>> read.unit, read.values.tolist()
    ('kW', [40.0, 20.0, 30.0, 10.0])
    """
    return read_series(user_path(file), column, time_zone, **options)
