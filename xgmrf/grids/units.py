"""Compare units, as files spell them."""

import re

# The size of a difference of one unit, by what it measures. Offsets cannot matter to a spread.
_SIZES = {
    "temperature": {
        r"(deg(ree)?s?|°)?(k|kelvins?|c|celsius|centigrade)": 1.0,
        r"(deg(ree)?s?|°)?(f|fahrenheit)": 5 / 9,
    },
    "length": {
        r"(m|met(er|re)s?)(am?sl)?": 1.0,
        r"km|kilomet(er|re)s?": 1e3,
        r"cm|centimet(er|re)s?": 1e-2,
        r"mm|millimet(er|re)s?": 1e-3,
        r"ft|foot|feet": 0.3048,
    },
    "pressure": {
        r"pa|pascals?": 1.0,
        r"hpa|hectopascals?|mb|mbar|millibars?": 100.0,
        r"kpa": 1e3,
        r"dbars?|decibars?": 1e4,
    },
    "speed": {r"ms-1": 1.0, r"cms-1": 1e-2, r"kmh-1": 1 / 3.6, r"knots?|kts?": 1852 / 3600},
}


def _spelling(units: object) -> str:
    text = re.sub(r"delta|[\s_.*^]", "", str(units).lower())
    return re.sub(r"/([a-z]+)(\d?)", lambda match: f"{match[1]}-{match[2] or 1}", text)


def _size(units: object) -> tuple[str, float]:
    spelling = _spelling(units)
    for quantity, sizes in _SIZES.items():
        for pattern, size in sizes.items():
            if re.fullmatch(pattern, spelling):
                return quantity, size
    return spelling, 1.0


def differ_in_zero(first: object, second: object) -> bool:
    """Whether one is kelvin and the other another temperature."""
    kelvins = [_spelling(units).rstrip("s").endswith(("k", "kelvin")) for units in (first, second)]
    return _size(first)[0] == _size(second)[0] == "temperature" and kelvins[0] != kelvins[1]


def spread_factor(source: object, target: object) -> float | None:
    """What turns a standard deviation in one unit into the other; None if that is unknown."""
    (quantity, size), (wanted, wanted_size) = _size(source), _size(target)
    return size / wanted_size if quantity == wanted else None


def offset_between(source: object, target: object) -> float:
    """Return what a value of zero in one unit is in the other. Only temperatures have an offset."""

    def zero(units: object) -> float:
        quantity, size = _size(units)
        if quantity != "temperature" or differ_in_zero(units, "celsius"):
            return 0.0
        return 273.15 if size == 1 else 459.67 * size  # kelvins

    return (zero(source) - zero(target)) / _size(target)[1]
