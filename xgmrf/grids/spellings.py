"""What the heading of a column says, in any case, with units, and in the common languages."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import cache
from typing import NamedTuple


def _folded(text: str) -> str:
    """Return the text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LIGATURES))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def _set(words: str) -> frozenset[str]:
    return frozenset(_folded(words).split())


_LIGATURES = str.maketrans({"ł": "l", "æ": "ae", "ø": "o", "\u0131": "i"})

# Each pair lists y, then x.
_ANGLES = (
    _set(
        "lat lats clat latitude latitudes latitud latitudine latitudi decimallatitude latdd "
        "latvertex breite geobreite breitengrad breedte breedtegraad bredde breddegrad leveysaste "
        "latcell szerokość šířka enlem lintang широта 纬度 緯度 위도"
    ),
    _set(
        "lon lons clon long lng longitude longitudes longitud longitudine longitudi "
        "decimallongitude londd longdd loncell lonvertex länge laenge geolänge geolaenge "
        "längengrad laengengrad lengte lengtegraad længde lengdegrad pituusaste długość délka "
        "boylam bujur долгота 经度 経度 經度 경도"
    ),
)
_PLANE = (
    _set("y ycoord ykm ym utmy yutm northing northings hochwert nordwert"),
    _set("x xcoord xkm xm utmx xutm easting eastings rechtswert ostwert"),
)
# These name an axis only where nothing but a filler stands beside them.
_COMPASS = _set("north norte nord n"), _set("east este est ost e")
_FILLERS = _set(
    "deg degree degrees dec decimal decimales dd dms grad graus grados wgs wgs84 84 4326 gps geo "
    "geogr geographic geografica geographische geograficzna zemepisna coord coords coordinate "
    "coordinates coordenada koordinate utm m km ft in of"
)
_HEMISPHERES = _set("n north s south"), _set("e east w west")

_ROLES = {
    "time": _set(
        "time times date dates datetime timestamp datum zeit zeitstempel zeitpunkt fecha data "
        "temps tijd tid dato päivämäärä tarih tanggal juld дата время 日期 时间 日付 "
        "日時 날짜 일시"
    ),
    "station": _set(
        "station stations stn sta stid staid stationid stationsname site sites siteid gauge gage "
        "well sensor buoy location platform estación estação stazione stacja stasjon asema "
        "messstelle standort poste wmo icao станция 站点 站号 地点 지점"
    ),
    "track": _set("trajectory trajectories traj track drifter float glider ship"),
    "profile": _set("profile profiles prof cast casts"),
    "depth": _set(
        "depth depths depthm tiefe profondeur profundidad profundidade profondità diepte dybde "
        "djup глубина 深度 水深"
    ),
    "elevation": _set(
        "elevation elev altitude alt altitud altitudine height höhe hoehe stationshoehe hoogte "
        "quota cota elevación высота 海拔 標高"
    ),
    "year": _set("year yr yyyy jahr année annee an año anio anno jaar år rok год 年"),
    "month": _set("month mon mo monat mois mes mese maand måned miesiąc месяц 月"),
    "day": _set("day dy tag jour día giorno dag dzień день 日"),
    "dayofyear": _set("dayofyear doy yday jday julianday"),
    "hour": _set("hour hh stunde heure hora ora uur uhrzeit час 时 時"),
    "minute": _set("minute minuto minuut"),
}
_LABELS = _set("id no nr num number code name nom nombre nome código codigo kode key index")
_OF_TIME = _set("utc gmt local lst iso obs observation observed sample sampling mess valid start")
_DATE_PATTERN = re.compile(r"(yyyy|aaaa|jjjj)mm((dd|jj|tt)(hh(m[min](ss)?)?)?)?")
_BRACKETS = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*$")


class Heading(NamedTuple):
    """A column's name as folded words, and what stands in brackets after them."""

    words: tuple[str, ...]
    units: str


class AxisName(NamedTuple):
    """The name of a coordinate. In ``station_lat``, the one qualifier is "station"."""

    is_angle: bool
    qualifiers: frozenset[str]


@cache
def heading(name: Hashable) -> Heading:
    """Split a name at its spaces, its punctuation and the capitals within it."""
    text = str(name).strip()
    match = _BRACKETS.search(text)
    stem, units = (text[: match.start()], match[1].strip()) if match else (text, "")
    stem = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem)
    return Heading(tuple(re.findall(r"[^\W_]+", _folded(stem))), units)


def axis_name(name: Hashable, axis: int) -> AxisName | None:
    """Read a name as that of y (axis 0) or x (axis 1), or return None if it is not."""
    words = set(heading(name).words)
    rest = words - _FILLERS
    if words & _ANGLES[axis]:
        return AxisName(True, frozenset(rest - _ANGLES[axis] - _HEMISPHERES[axis] - _PLANE[axis]))
    if words & _PLANE[axis]:
        return AxisName(False, frozenset(rest - _PLANE[axis] - _COMPASS[axis]))
    if len(rest) == 1 and rest <= _COMPASS[axis] and (len(words) > 1 or len(min(rest)) > 1):
        return AxisName(False, frozenset({"compass"}))  # It may as well be a current's component.
    return None


def is_called(name: Hashable, role: str) -> bool:
    """Whether a name is a word for the role, alone or with words that do not change its sense.

    ``Station ID`` is called "station" and ``date_utc`` "time", but ``snow_depth`` is not "depth".
    """
    words = heading(name).words
    if "".join(words) in _ROLES[role] or (
        role == "time" and _DATE_PATTERN.fullmatch("".join(words))
    ):
        return True
    neutral = {
        "time": _OF_TIME | _ROLES["hour"],
        "depth": _FILLERS | _OF_TIME,
        "elevation": _FILLERS | _ROLES["station"] | _set("asl amsl masl msl"),
    }.get(role, _LABELS | _set("n") if role in ("station", "track", "profile") else _OF_TIME)
    return bool(set(words) & _ROLES[role]) and set(words) <= _ROLES[role] | neutral


def is_named_data(name: Hashable) -> bool:
    """Whether a name is "data", which means the date in several languages but not in English."""
    return heading(name).words == ("data",)


def mentions(name: Hashable, role: str) -> bool:
    """Whether any word of a name is one for the role, as "date" is in ``date_of_visit``."""
    return bool(set(heading(name).words) & _ROLES[role]) or is_called(name, role)


def spelt_like(name: Hashable, names: Iterable[Hashable]) -> list[Hashable]:
    """Return the name if it is there, or else those that differ only in case, spaces and units."""
    names = list(names)
    if name in names or not (words := heading(name).words):
        return [own for own in names if own == name]
    return [own for own in names if heading(own).words == words]


def is_label(name: Hashable) -> bool:
    """Whether a name is that of an identifier, such as ``id``, ``Gauge No.`` or ``name``."""
    words = heading(name).words
    if any(is_called(name, role) for role in ("station", "track", "profile")):
        return True
    # NO is a gas, and a "number" or an "index" that is qualified is a measurement.
    return bool(words) and (
        words[-1] in _set("id code name") or (len(words) == 1 and words[0] in _LABELS - {"no"})
    )
