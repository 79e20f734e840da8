"""What all figures share: colours, axes, and keeping users' names as text."""

import html
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as Figure
else:
    Figure = "plotly.graph_objects.Figure"  # Plotly is loaded only when a figure is made.

Spec: TypeAlias = dict[str, Any]
"""A trace, an axis or a shape, in Plotly's terms."""

INK, GREY, PALE = "#1c2733", "#8f969e", "#dfe3e8"
BLUE, SKY, GREEN, YELLOW = "#0072b2", "#56b4e9", "#009e73", "#f0e442"
ORANGE, RED, PINK = "#e69f00", "#d55e00", "#cc79a7"
"""The palette of Okabe and Ito (2008), for colour-blind readers."""
INDIGO, WINE, MINT, SAND = "#332288", "#882255", "#b5e3d8", "#efdcb4"
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INDIGO, GREY)

_COLOURS = {
    "chp": RED,
    "boiler": ORANGE,
    "pv": YELLOW,
    "wind": SKY,
    "battery": GREEN,
    "heat_store": "#00503c",
    "heat_pump": PINK,
    "electric_boiler": INDIGO,
    "microgrids": BLUE,
    "feed_in": "#9ab83a",
    "upstream": "#c3c8ce",
    "local_heat": SAND,
    "dlc": WINE,
    "cancelled": WINE,
    "shed": "#000000",
    "unserved_heat": "#000000",
}
_AXIS = {"gridcolor": "#eceff2", "zerolinecolor": GREY, "automargin": True}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Arial, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 60, "r": 20, "t": 30, "b": 40},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "separators": ".,",
        "hoverlabel": {"namelength": -1, "align": "left"},
    }
}
_validating = ContextVar("validating", default=True)
LEGEND_ABOVE = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"}


def colour(kind: str) -> str:
    """A technology's one colour."""
    return _COLOURS.get(kind, "#6b6259")


def plain(text: object) -> str:
    """Text that Plotly shows as it is, though it reads HTML tags and TeX between dollars."""
    return html.escape(str(text), quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def figure(traces: Iterable[Spec], height: int, **layout: Any) -> Figure:
    from plotly.graph_objects import Figure

    layout = {"template": _TEMPLATE, "height": height} | {
        k: v for k, v in layout.items() if v != []
    }
    return Figure(list(traces), layout, _validate=_validating.get())


@contextmanager
def unvalidated() -> Iterator[None]:
    """For figures that nobody will edit. Plotly's checks take longer than making them."""
    token = _validating.set(False)
    try:
        yield
    finally:
        _validating.reset(token)


def axis(title: str, **more: Any) -> Spec:
    return {"title": {"text": title, "standoff": 8}, **more}


def year_axis(years: Sequence[int], **more: Any) -> Spec:
    ends = [min(years) - 0.6, max(years) + 0.6]
    return axis("Year", dtick=1 + len(years) // 13, range=ends, showgrid=False, **more)


def named_rows(names: Sequence[str], **more: Any) -> Spec:
    """An axis with a name at each of 0, 1, 2 and so on, from the top. Names may repeat."""
    ticks = [plain(name if len(name) <= 44 else f"{name[:43]}…") + " " for name in names]
    lines = {"showgrid": False, "zeroline": False, "range": [len(names) - 0.5, -0.5]}
    return {"tickvals": list(range(len(names))), "ticktext": ticks, **lines, **more}


def suffix(panel: int) -> str:
    """What Plotly adds to the name of an axis or legend: nothing for the first, then 2, 3."""
    return str(panel + 1) if panel else ""


def side_by_side(panels: int, gap: float = 0.08) -> list[list[float]]:
    """The horizontal extent of each panel."""
    width = (1 + gap) / panels
    return [[k * width, min((k + 1) * width - gap, 1.0)] for k in range(panels)]


def heading(text: str, x: float, y: float) -> Spec:
    """A panel's title, above its top left corner."""
    place = {"xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
    return {"text": f"<b>{text}</b>", "x": x, "y": y, "showarrow": False, **place}


def limit_line(value: float, panel: int = 0, x: str = "paper") -> Spec:
    """A dashed line across a panel."""
    ends = {"xref": x, "x0": 0, "x1": 1, "yref": f"y{suffix(panel)}", "y0": value, "y1": value}
    return {"type": "line", **ends, "line": {"color": INK, "width": 1.2, "dash": "dash"}}
