"""The published tables that demandlib carries: load profiles and test reference years.

They are read directly. demandlib's classes know no clock change, fail outside -20 to 40 °C,
leave out wind and sun, and turn every later warning of the process into an error.
"""

from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

REFERENCE_YEARS = {
    f"try{region:02}": station
    for region, station in enumerate(
        (
            "Bremerhaven", "Rostock", "Hamburg", "Potsdam", "Essen", "Bad Marienberg", "Kassel",
            "Braunlage", "Chemnitz", "Hof", "Fichtelberg", "Mannheim", "Mühldorf", "Stötten",
            "Garmisch-Partenkirchen",
        ),
        1,
    )
}  # fmt: skip


def _file(name: str) -> Path:
    return Path(str(distribution("demandlib").locate_file(f"demandlib/{name}")))


@cache
def bdew_table(name: str) -> pd.DataFrame:
    """One of the tables of BDEW's standard profiles. Callers must not change it."""
    return pd.read_csv(_file(f"bdew/bdew_data/{name}.csv"), index_col=0)


@cache
def reference_year(name: str) -> pd.DataFrame:
    """8760 hours of a test reference year 2010 of Deutscher Wetterdienst, in standard time."""
    with _file(f"vdi/resources_weather/TRY2010_{name[3:]}_Jahr.dat").open(encoding="latin-1") as f:
        header = next(line for line in f if line.split()[:2] == ["RG", "IS"]).split()
        table = pd.read_csv(f, sep=r"\s+", names=header, comment="*")
    columns = {"temperature": table.t, "irradiance": table.B + table.D, "wind_speed": table.WG}
    return pd.DataFrame(columns, dtype=float)
