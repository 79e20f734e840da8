"""A CHP module's operating region (Qaeini et al. 2020, Eq. 31-33) and fuel use."""

from functools import lru_cache
from itertools import combinations, pairwise
from typing import TypeVar

from dcnep.model.arrays import Floats
from dcnep.model.technology import Chp

Point = tuple[float, float]
"""Power and heat in MW."""
Polygon = tuple[Point, ...]
_Hourly = TypeVar("_Hourly", float, Floats)
_TINY = 1e-12


@lru_cache(maxsize=256)
def fuel_curve(chp: Chp) -> tuple[float, float, float]:
    """`a`, `b`, `c` of fuel = a on + b P + c H, through the lowest and the highest power."""
    low_mw, high_mw = chp.min_running_mw, chp.size_mw
    high_fuel_mw = high_mw / chp.efficiency
    if high_mw == low_mw:
        return 0.0, 1 / chp.efficiency, chp.fuel_per_heat
    low_fuel_mw = low_mw / (chp.min_load_efficiency or chp.efficiency)
    slope = (high_fuel_mw - low_fuel_mw) / (high_mw - low_mw)
    return high_fuel_mw - slope * high_mw, slope, chp.fuel_per_heat


def fuel_mw(chp: Chp, modules_on: _Hourly, p_mw: _Hourly, heat_mw: _Hourly) -> _Hourly:
    """Fuel of `modules_on` running modules that together give `p_mw` and `heat_mw`."""
    idle_mw, per_power, per_heat = fuel_curve(chp)
    return idle_mw * modules_on + per_power * p_mw + per_heat * heat_mw


def _turn(a: Point, b: Point, c: Point) -> float:
    """Positive if a, b, c turn left."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _edges(polygon: Polygon) -> list[tuple[Point, Point]]:
    return list(pairwise((*polygon, polygon[0])))


def _is_convex(polygon: Polygon) -> bool:
    around = (*polygon, *polygon[:2])
    return all(_turn(*around[i : i + 3]) >= -_TINY for i in range(len(polygon)))


def _inside(piece: Polygon, point: Point) -> bool:
    return all(_turn(a, b, point) >= -_TINY for a, b in _edges(piece))


def _area(polygon: Polygon) -> float:
    return sum(_turn((0.0, 0.0), a, b) for a, b in _edges(polygon)) / 2


@lru_cache(maxsize=256)
def convex_pieces(polygon: Polygon) -> tuple[Polygon, ...]:
    """Convex polygons, anticlockwise, that together are exactly `polygon`.

    It is cut into triangles, which are joined again wherever the result stays convex (Hertel and
    Mehlhorn 1983).
    """
    if len(polygon) < 3:
        return (polygon,)
    polygon = polygon if _area(polygon) > 0 else polygon[::-1]
    if _is_convex(polygon):
        return (polygon,)
    pieces = _triangles(polygon)
    while pair := next((p for p in combinations(pieces, 2) if _joined(*p)), None):
        pieces = [piece for piece in pieces if piece not in pair] + [_joined(*pair)]
    return tuple(pieces)


def _triangles(polygon: Polygon) -> list[Polygon]:
    """Ear clipping."""
    left, triangles = list(polygon), []
    while len(left) > 2:
        for i in range(len(left)):
            ear: Polygon = (left[i - 2], left[i - 1], left[i])
            flat = abs(_turn(*ear)) <= _TINY
            blocked = any(_inside(ear, point) for point in left if point not in ear)
            if flat or (_turn(*ear) > 0 and not blocked):
                triangles += [] if flat else [ear]
                del left[i - 1]
                break
        else:
            raise ValueError("The operating region is not a simple polygon.")
    return triangles


def _joined(first: Polygon, second: Polygon) -> Polygon:
    """The union of two pieces that share an edge, if it is convex; otherwise empty."""
    for a, b in _edges(first):
        if (b, a) in _edges(second):
            i, j = first.index(b), second.index(a)
            union = (first[i:] + first[:i]) + (second[j:] + second[:j])[1:-1]
            return union if _is_convex(union) else ()
    return ()


def nearest_point(chp: Chp, asked: Point) -> Point:
    """What one running module gives when asked for a point: the closest one in its region."""
    areas, edges = _outline(chp.corners)
    if any(_inside(piece, asked) for piece in areas):
        return asked
    feet = [_foot(a, b, asked) for a, b in edges]
    return min(feet, key=lambda foot: (foot[0] - asked[0]) ** 2 + (foot[1] - asked[1]) ** 2)


@lru_cache(maxsize=256)
def _outline(polygon: Polygon) -> tuple[list[Polygon], list[tuple[Point, Point]]]:
    """The convex pieces that are more than a line, and the edges."""
    return [piece for piece in convex_pieces(polygon) if _area(piece) > _TINY], _edges(polygon)


def _foot(a: Point, b: Point, point: Point) -> Point:
    dp, dh = b[0] - a[0], b[1] - a[1]
    along = ((point[0] - a[0]) * dp + (point[1] - a[1]) * dh) / (dp**2 + dh**2 or 1.0)
    along = min(max(along, 0.0), 1.0)
    return a[0] + along * dp, a[1] + along * dh


def point_at_power(chp: Chp, p_mw: float, heat_mw: float) -> Point:
    """The point of the region with this power (as near as can be) and the closest heat."""
    return _point_at(chp.corners, p_mw, heat_mw)


def point_at_heat(chp: Chp, p_mw: float, heat_mw: float) -> Point:
    """The point of the region with this heat (as near as can be) and the closest power."""
    heat_mw, p_mw = _point_at(tuple((heat, p) for p, heat in chp.corners), heat_mw, p_mw)
    return p_mw, heat_mw


def _point_at(polygon: Polygon, x: float, y: float) -> Point:
    """The polygon's point with the nearest first coordinate, and then the nearest second."""
    xs = [corner[0] for corner in polygon]
    x = min(max(x, min(xs)), max(xs))
    ys = []
    for piece in convex_pieces(polygon):
        cuts = [
            a[1] + (b[1] - a[1]) * ((x - a[0]) / (b[0] - a[0]) if a[0] != b[0] else 0.0)
            for a, b in _edges(piece)
            if min(a[0], b[0]) <= x <= max(a[0], b[0])
        ]
        ys += [min(max(y, min(cuts)), max(cuts))] if cuts else []
    return x, min(ys, key=lambda each: abs(each - y))
