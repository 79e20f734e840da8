"""The map of the grid and the heat networks, year by year."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcnep.analysis.figures import aggregates, labels, places, style
from dcnep.analysis.figures.style import Figure, Spec, plain
from dcnep.model.grid.additions import ADDING_KINDS, added_branch, route_lines, trafo_index
from dcnep.model.io.run.reader import Run, hourly_names
from dcnep.model.options import GRID_KINDS, open_point, switch_place
from dcnep.model.plan import Build
from dcnep.model.system import System, Unit, existing_units

_MOST_NODE_YEARS = 12_000
_MOST_NUMBERED = 130
_SYMBOLS = {
    "chp": "square",
    "boiler": "triangle-up",
    "heat_pump": "pentagon",
    "electric_boiler": "triangle-down",
    "pv": "star",
    "wind": "star-triangle-up",
    "battery": "diamond",
    "heat_store": "hexagon",
}
_IN_USE, _OPEN = "Line or transformer", "Open or out of service"
_LOADINGS = (
    (0.5, "Loaded below 50 %", {"color": "#a9b1ba", "width": 1.5}),
    (0.8, "Loaded 50 to 80 %", {"color": style.BLUE, "width": 2.5}),
    (np.inf, "Loaded above 80 %", {"color": style.INDIGO, "width": 4}),
)
_OVERLOADED = "Loaded past its limit"
_LINES: dict[str, Spec] = {
    _OPEN: {"color": style.GREY, "width": 1, "dash": "dot"},
    _IN_USE: {"color": style.GREY, "width": 1.5},
    **{name: line for _, name, line in _LOADINGS},
    _OVERLOADED: {"color": style.RED, "width": 6},
}
_Mark = tuple[complex, str]


def network_map(run: Run) -> Figure:
    """Draw the grid and the heat networks, with a slider over the years.

    Parameters
    ----------
    run : Run
        A run of any command but `sweep`.

    Returns
    -------
    plotly.graph_objects.Figure
        What stands and, for a replayed year, the worst loading and voltage outside faults.

    Examples
    --------
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> dcnep.figures.network_map(run).write_html("map.html")
    """
    drawing, case = _Drawing(run), run.case
    replayed = aggregates.replayed_years(run)
    first = replayed[-1] if replayed else run.request["options"].get("year", case.years)
    most = max(_MOST_NODE_YEARS // len(drawing.points), 5)
    years = sorted({first, *aggregates.spread(range(1, case.years + 1), most)})
    layers = [(year, trace) for year in years for trace in drawing.traces(year)]
    titles = {
        year: f"<b>Year {year}</b>: what stands" + (_worst_shown(run) if year in replayed else "")
        for year in years
    }
    steps = [
        {
            "label": str(year),
            "method": "update",
            "args": [{"visible": [own == year for own, _ in layers]}, {"title.text": titles[year]}],
        }
        for year in years
    ]
    slider = {"steps": steps, "active": years.index(first), "currentvalue": {"prefix": "Year "}}
    slider |= {"len": 0.5, "y": 0, "pad": {"t": 8}}
    return style.figure(
        (trace | {"visible": year == first} for year, trace in layers),
        drawing.height_px,
        title={"text": titles[first], "x": 0.01, "font": {"size": 13}},
        sliders=[slider] if len(years) > 1 else [],
        margin={"l": 10, "r": 215, "t": 40, "b": 85},
        legend={"x": 1.01, "y": 1, "font": {"size": 11}},
        showlegend=True,
        hovermode="closest",
        **drawing.axes(),
    )


def _worst_shown(run: Run) -> str:
    tables = {"loading": "branches", "voltage": "buses"}
    if whole := [what for what, name in tables.items() if name in hourly_names(run.summary)]:
        return f", with the worst {' and '.join(whole)} outside faults"
    cut = [what for what, name in tables.items() if aggregates.has_only_extremes(run, name)]
    return f", with the worst {' and '.join(cut)}, faults included" if cut else ""


class _Drawing:
    def __init__(self, run: Run) -> None:
        self._run, self._case = run, run.case
        self.points = places.positions(run.case)
        self._plan = aggregates.plan_of(run)
        self._ends = places.branch_ends(run.case, self._plan)
        self._possible = set(places.possible_branches(run.case, self._plan))
        z = np.array([*self.points.values()])
        self._low, self._high = (complex(f(z.real), f(z.imag)) for f in (np.min, np.max))
        size = self._high - self._low
        self._pixel = max(size.real / 800, size.imag / 600) or 0.01
        self.height_px = int(max(size.imag / self._pixel + 190, 520))

    def axes(self) -> Spec:
        """Fixed ranges, so that the map stands still under the slider."""
        room = 35 * self._pixel * (1 + 1j)
        low, high = self._low - room, self._high + room
        return {
            "xaxis": {"visible": False, "range": [low.real, high.real]},
            "yaxis": {"visible": False, "range": [low.imag, high.imag], "scaleanchor": "x"},
        }

    def traces(self, year: int) -> list[Spec]:
        system = aggregates.system_of(self._run, year)
        builds = [build for build in self._plan.builds if build.stands(year)]
        layers = (
            *self._pipes(system, builds),
            *self._branches(system, builds),
            *self._buses(year),
            *self._customers(system),
            *self._switches(builds),
            *self._supplies(system),
            *self._units(system),
        )
        return [layer for layer in layers if len(layer["x"])]

    def _worst(self, year: int, table: str, place: str, column: str) -> pd.DataFrame:
        if year not in aggregates.replayed_years(self._run):
            return pd.DataFrame(columns=["min", "max"])
        return aggregates.extremes(self._run, table, year, place, column)[1].dropna()

    def _segments(self, name: str, ends: Iterable[Sequence[places.Node]], line: Spec) -> Spec:
        gap = complex(np.nan, np.nan)
        z = np.array([p for a, b in ends for p in (self.points[a], self.points[b], gap)], complex)
        drawn = {"type": "scatter", "mode": "lines", "hoverinfo": "skip", "line": line}
        return {"name": name, "x": z.real, "y": z.imag, **drawn}

    def _middle(self, ends: Sequence[places.Node]) -> complex:
        return (self.points[ends[0]] + self.points[ends[1]]) / 2

    def _pipes(self, system: System, builds: list[Build]) -> Iterator[Spec]:
        laid = {build.location: build.year for build in builds if build.kind == "pipe"}
        loading = self._worst(system.year, "pipes", "pipe", "loading_pu")["max"].to_dict()
        groups, notes = defaultdict(list), []
        for pipe in system.pipes:
            name, ends = pipe.route.name, (pipe.route.from_node, pipe.route.to_node)
            groups[name in laid].append(ends)
            text = plain(f"Pipe {name}: {pipe.type}, {pipe.route.length_m:,.0f} m")
            text += f"<br>laid in year {laid[name]}" if name in laid else ""
            notes.append((self._middle(ends), text + _loaded(loading.get(name))))
        yield self._segments("Heat pipe", groups[False], {"color": style.ORANGE, "width": 1.5})
        yield self._segments("Heat pipe, new", groups[True], {"color": style.ORANGE, "width": 4.5})
        yield _notes(notes)

    def _branches(self, system: System, builds: list[Build]) -> Iterator[Spec]:
        new: dict[str, str] = defaultdict(str)
        for build in (b for b in builds if b.kind in GRID_KINDS - {"switch", "open_point"}):
            new[self._element(build)] += _built(build)
        idle = places.open_branches(system.net)
        loading = self._worst(system.year, "branches", "branch", "loading_pu")["max"].to_dict()
        groups, notes = defaultdict(list), defaultdict(list)
        for name, ends in self._ends.items():
            if name in new or name not in self._possible:
                worst = None if name in idle else loading.get(name)
                groups[_OPEN if name in idle else self._class_of(worst)].append(ends)
                text = f"{name}, bus {ends[0]} to {ends[1]}{_loaded(worst)}{new.get(name, '')}"
                notes[self._middle(ends)].append(text)  # parallel branches share their place
        halo = {"color": "rgba(0,158,115,0.3)", "width": 12}
        yield self._segments("New or reinforced", (self._ends[name] for name in new), halo)
        yield from (self._segments(name, groups[name], line) for name, line in _LINES.items())
        yield _notes([(point, "<br>".join(texts)) for point, texts in notes.items()])
        # A transformer's two buses often lie on one point, where no line would show.
        trafos = (name for name in new if name.startswith("trafo:"))
        marks = [(self._middle(self._ends[name]), name + new[name]) for name in trafos]
        yield _markers("New transformer", marks, "circle-open", style.GREEN, 27)
        yield self._open_points(builds, idle)

    def _class_of(self, loading_pu: float | None) -> str:
        if loading_pu is None:
            return _IN_USE
        if loading_pu > self._case.settings.grid.max_loading_pu + 1e-6:
            return _OVERLOADED
        return next(name for below, name, _ in _LOADINGS if loading_pu < below)

    def _buses(self, year: int) -> Iterator[Spec]:
        """The colour is that of the voltage, lowest or highest, that is furthest from 1 pu."""
        limits, table = self._case.settings.grid, self._case.net.bus
        vm_pu = self._worst(year, "buses", "bus", "vm_pu").reindex(table.index).astype(float)
        low, high = vm_pu["min"], vm_pu["max"]
        marks = [
            (self.points[bus], _bus_text(bus, name, least, most))
            for bus, name, least, most in zip(table.index, table.name, low, high, strict=True)
        ]
        few = len(marks) <= _MOST_NUMBERED
        small_px = 7 if few else 6
        buses = _markers("Bus", marks, "circle", style.GREY, 10 if len(marks) < 60 else small_px)
        if few:
            font = {"size": 10 if len(marks) < 60 else 8, "color": "#66707a"}
            labels = {"text": [*map(str, table.index)], "textposition": "bottom right"}
            buses |= {"mode": "markers+text", "textfont": font, **labels}
        if low.notna().any():
            worst = low.where(1 - low > high - 1, high)
            bar: Spec = {
                "title": {"text": "Worst bus voltage, pu", "side": "top"},
                "orientation": "h",
            }
            bar |= {"x": 1, "xanchor": "right", "y": 0, "yanchor": "top", "len": 0.4}
            buses["showlegend"] = False
            buses["marker"] |= {
                "color": worst.to_numpy(),
                "colorscale": _voltage_colours(limits.vm_min_pu, limits.vm_max_pu),
                **{"cmin": limits.vm_min_pu, "cmax": limits.vm_max_pu},
                "colorbar": bar | {"thickness": 10, "outlinewidth": 0.5},
            }
        yield buses
        outside = (low < limits.vm_min_pu - 1e-6) | (high > limits.vm_max_pu + 1e-6)
        broken = [mark for mark, bad in zip(marks, outside, strict=True) if bad]
        yield _markers("Voltage past its limit", broken, "circle-open", style.RED, 19)

    def _customers(self, system: System) -> Iterator[Spec]:
        marks = defaultdict(list)
        rows = self._case.settings.heat_customers
        for row, peak_mw, on in zip(rows, self._case.heat_peak_mw, system.connected, strict=True):
            marks[bool(on)].append((self.points[row.node], plain(f"{row.name}: {peak_mw:.3g} MW")))
        yield _markers("Heat customer, connected", marks[True], "circle", style.ORANGE, 6)
        yield _markers("Heat customer, own boiler", marks[False], "circle-open", style.ORANGE, 5)

    def _switches(self, builds: list[Build]) -> Iterator[Spec]:
        marks = []
        for build in (each for each in builds if each.kind == "switch"):
            line, bus = switch_place(self._case.net, build.location)
            near = (self.points[bus] + self._middle(self._ends[f"line:{line}"])) / 2
            marks.append((near, f"Switch{_built(build)}"))
        yield _markers("New switch", marks, "x", style.INK, 8)

    def _open_points(self, builds: list[Build], idle: set[str]) -> Spec:
        marks, routes = [], route_lines(self._case)
        for build in (each for each in builds if each.kind == "open_point"):
            opens = open_point(self._case, build.location).opens
            if (name := f"line:{routes[opens]}" if opens in routes else opens) in idle:
                marks.append((self._middle(self._ends[name]), f"Open point{_built(build)}"))
        return _markers("New open point", marks, "diamond-open", style.INK, 9)

    def _element(self, build: Build) -> str:
        """The branch that a work adds or changes."""
        if build.kind in ADDING_KINDS:
            return added_branch(self._case, build.key).element
        if build.kind == "transformer":
            return f"trafo:{trafo_index(self._case, build.location)}"
        return build.location

    def _supplies(self, system: System) -> Iterator[Spec]:
        supplies = system.net.ext_grid
        feeds = [
            (self.points[bus], f"Supply at bus {bus}") for bus in supplies.bus[supplies.in_service]
        ]
        yield _markers("Upstream supply", feeds, "square-open", style.INK, 19)
        marks = [
            (self.points[row.bus], plain(f"{row.name}: {mw:g} MW under load control"))
            for row, mw in zip(self._case.settings.microgrids, system.dlc_mw, strict=True)
        ]
        yield _markers("Microgrid", marks, "hexagon-open", style.colour("microgrids"), 21)

    def _units(self, system: System) -> Iterator[Spec]:
        """One mark for each kind at a place, in a block on its heat node, or above its bus."""
        old = {unit.name for unit in existing_units(self._case, system.year)}
        found: dict[tuple[str, bool, Any], list[Unit]] = defaultdict(list)
        for unit in sorted(system.company_units, key=lambda u: labels.kind_rank(u.technology.kind)):
            existing = unit.name in old or unit.name.rpartition("#")[0] in old
            found[unit.technology.kind, existing, unit.heat_node or unit.bus].append(unit)
        marks, placed = defaultdict(list), Counter[Any]()
        for (kind, existing, node), units in found.items():
            row, column = divmod(placed[node], 2)
            steps = complex(-column, -row if isinstance(node, str) else row + 1.2)
            placed[node] += 1
            lines = (f"{u.name}: {u.count * u.technology.size_mw:.3g} MW" for u in units)
            marks[kind, existing].append(
                (self.points[node] + 13 * self._pixel * steps, "<br>".join(map(plain, lines)))
            )
        for (kind, existing), own in marks.items():
            name = labels.kind_label(kind) + (", existing" if existing else ", new")
            symbol = _SYMBOLS.get(kind, "circle") + ("-open" if existing else "")
            yield _markers(name, own, symbol, style.colour(kind), 10 if existing else 12)


def _voltage_colours(low_pu: float, high_pu: float) -> list[tuple[float, str]]:
    """White at 1 pu, and darkest at the limits."""
    middle = float(np.clip((1 - low_pu) / (high_pu - low_pu or 1), 0.01, 0.99))
    return [(0, "#8a2f00"), (middle / 2, style.ORANGE), (middle, "white"), (1, style.BLUE)]


def _bus_text(bus: int, name: object, lowest_pu: float, highest_pu: float) -> str:
    is_named = pd.notna(name) and str(name) != str(bus)
    text = plain(f"bus:{bus} ({name})" if is_named else f"bus:{bus}")
    return text if pd.isna(lowest_pu) else f"{text}<br>{lowest_pu:.3f} to {highest_pu:.3f} pu"


def _loaded(loading_pu: float | None) -> str:
    return "" if loading_pu is None else f"<br>loaded up to {loading_pu:.0%}"


def _built(build: Build) -> str:
    return "<br>" + plain(f"{build.kind} {build.type} at {build.location}, in year {build.year}")


def _markers(name: str, marks: list[_Mark], symbol: str, colour: str, size: int) -> Spec:
    z = np.array([point for point, _ in marks], dtype=complex)
    edge = {"color": style.INK, "width": 1.6 if symbol.endswith("open") else 0.7}
    return {
        **{"type": "scatter", "mode": "markers", "name": name, "x": z.real, "y": z.imag},
        **{"hovertext": [text for _, text in marks], "hoverinfo": "text"},
        "marker": {"symbol": symbol, "color": colour, "size": size, "line": edge},
    }


def _notes(marks: list[_Mark]) -> Spec:
    """Invisible markers at the lines' midpoints, since Plotly has hover texts only on points."""
    return _markers("", marks, "circle", style.PALE, 8) | {"opacity": 0, "showlegend": False}
