"""Units in headers and field names, and conversion between them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from dcnep.model.io.tables.currencies import CURRENCIES, SIGNS, WORDS

_YEARS = "a|y|yr|year|years|annum|anno|an|año|ano|jahr|jaar|år|rok"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def _prefixed(*symbols: str) -> dict[str, float]:
    return {prefix + symbol: size for symbol in symbols for prefix, size in _PREFIXES.items()}


# Case is ignored, so "mw" is always a megawatt.
_SIZES: dict[str, dict[str, float]] = {
    "power": _prefixed("w"),
    "reactive power": _prefixed("var"),
    "reactive energy": _prefixed("varh"),
    "apparent energy": _prefixed("vah"),
    "apparent power": _prefixed("va"),
    "energy": _prefixed("wh") | {joule: size / 3600 for joule, size in _prefixed("j").items()},
    "length": {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344},
    "area": {"cm2": 1e-4, "m2": 1.0, "ha": 1e4},
    "volume": {"l": 1e-3, "m3": 1.0},
    "mass": {"g": 1e-3, "kg": 1.0, "t": 1e3},
    "time": {"s": 1.0, "min": 60.0}
    | dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0)
    | dict.fromkeys(_YEARS.split("|"), 8760 * 3600.0),
    "money": _prefixed("eur")
    | {"euro": 1.0, "euros": 1.0, "teur": 1e3}
    | dict.fromkeys(("ct", "cent", "cents", "ceur", "eurct", "eurcent", "eurocent"), 0.01),
    "voltage": {"v": 1.0, "kv": 1e3},
    "pressure": {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "bar": 1e5},
    "temperature": {"degc": 1.0, "c": 1.0, "celsius": 1.0, "degf": 5 / 9, "k": 1.0, "kelvin": 1.0},
    "ratio": {"pu": 1.0, "-": 1.0, "1": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01},
}
_SIZES |= {code: {code: 1.0} for code in CURRENCIES}
_SYMBOLS = {name: (kind, size) for kind, sizes in _SIZES.items() for name, size in sizes.items()}
_ZERO_DEGC = {"degf": 32.0, "k": 273.15, "kelvin": 273.15}
_MONEY = "|".join(sorted({*_SIZES["money"], *CURRENCIES}))
_RESPELLINGS = (
    (r"^[a-z]{1,2}(?=\$)", ""),  # US$, A$, R$
    *((re.escape(sign), code) for sign, code in SIGNS.items()),
    (r"^p(?=/[km]wh)", "pence"),
    (r"°\s*|\bdeg(rees?)?[ _]", "deg"),
    (r"degcelsius", "degc"),
    (r"[ _]p\.? ?a\.?$", "/a"),
    (r"[ _](per|pro|je|par|por)[ _]|^per[ _]|(?<=\w\w)per(?=\w)", "/"),
    # Names in databases and programs cannot hold a slash.
    (rf"^({_MONEY})[ _-]?(?=[kmg]wh?$)", r"\1/"),
    (rf"(?<=wh)[ _](?=({_YEARS})$)", "/"),
    (r"^(k?wh?|[km]?j)[ _]?(?=c?m2$)", r"\1/"),
    (r"^(m_s|mps)$", "m/s"),
    (r"^(km_?h|kph)$", "km/h"),
    (r"(?<=w)h/h$|(?<=var)h/h$", ""),
    (r"(?<=h) ?/ ?(\d+ ?min|1/4 ?h)$", ""),  # the energy of each interval
    (r"[ _]?(m2?|s)(\*\*|\^)?-1\b", r"/\1"),
    (r"[ _]?m(\*\*|\^)?-2\b", "/m2"),
    (r"(?<=w)_?(th|el|p)\b|(?<=wh)_?(th|el)\b", ""),
    (r"^(knots?|kn|kt)$", "knot"),
    (r"^mph$", "mi/h"),
    (r"[\s^.]", ""),
)
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")


@dataclass(frozen=True)
class MeasurementUnit:
    """`kind` lists the numerator and each divisor; a value is `size * (x - zero)` base units."""

    kind: tuple[str, ...]
    size: float
    zero: float = 0.0

    @property
    def is_foreign(self) -> bool:
        """Whether this is an amount or a price in another currency than the euro."""
        return self.kind[0] in CURRENCIES

    @property
    def is_money(self) -> bool:
        return self.is_foreign or self.kind[0] == "money"


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> MeasurementUnit | None:
    """The unit that `text` spells, such as "€/MWh", "W m-2" or "eur_per_mwh"."""
    if len(text) > 60 or (text.lower() in WORDS and not text.isupper()):
        return None
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().strip(" []()")
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    if text == "knot":
        return MeasurementUnit(("length", "time"), 1852 / 3600)
    symbols = re.sub("^/", "1/", text).split("/")
    if not all(symbol in _SYMBOLS for symbol in symbols):
        return None
    size = _SYMBOLS[symbols[0]][1]
    for symbol in symbols[1:]:
        size /= _SYMBOLS[symbol][1]
    return MeasurementUnit(
        tuple(_SYMBOLS[symbol][0] for symbol in symbols), size, _ZERO_DEGC.get(text, 0.0)
    )


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """(factor, offset) that take a value in `source` to `target`; None if nothing does."""
    old, new = parse_unit(source), parse_unit(target)
    if old is None or new is None or old.kind != new.kind:
        return None
    if new.zero and old != new:  # a field in kelvin may be a difference, which has no offset
        return None
    factor = old.size / new.size
    return factor, new.zero - old.zero * factor


def without_year(unit: str) -> str:
    """The unit without a closing "/a" or "per year"."""
    per_year = rf"(\s*/\s*|[ _]?(per|pro|je|par|por)[ _]?|[ _])({_YEARS})$|[ _]p\.? ?a\.?$"
    return re.sub(per_year, "", unit.strip(" []()"), flags=re.IGNORECASE)


def agrees(part: str, whole: str) -> bool:
    """Whether `part` is the unit `whole` or its numerator, as "€" is of "EUR/MWh"."""
    found = parse_unit(part)
    return found is not None and found in (
        parse_unit(whole),
        parse_unit(re.split("/|[ _]per[ _]", whole)[0]),
    )


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_brackets(header: str) -> tuple[str, list[str]]:
    """A header without its brackets, and what they held."""
    held = [(square or round_).strip() for square, round_ in _BRACKETS.findall(header)]
    return _BRACKETS.sub(" ", header).strip(), held


@lru_cache(maxsize=4096)
def split_suffix(name: str) -> tuple[str, str]:
    """("peak", "mw") from "peak_mw" or "Peak in MW"; the unit is empty if there is none."""
    for gap in re.finditer(r"(?:[ _]in)?[ _,]+|\s*/\s*", name[:200]):
        suffix = name[gap.end() :]
        if gap.start() and not suffix.isdigit() and parse_unit(suffix):
            return name[: gap.start()], suffix
    return name, ""
