"""Read time zones as tables write them: as offsets from UTC, or by their abbreviations."""

import re

# Hours from UTC. Abbreviations with several meanings, such as CST and IST, are not listed.
_HOURS = {"WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS |= {"AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "KST": 9, "AWST": 8, "AEST": 10}
_HOURS |= {"AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONE = re.compile(rf"\b(?:(?:UTC|GMT) ?([-+])(\d\d?):?(\d\d)?|({'|'.join(_HOURS)})|UTC|GMT)\b")


def minutes_ahead(text: str) -> int | None:
    """Return by how much the zone that a text names is ahead of UTC, or None if it names none."""
    if not (match := _ZONE.search(text.replace("_", " "))):
        return None
    sign, hours, minutes, abbreviation = match.groups()
    if not sign:
        return 60 * _HOURS.get(abbreviation, 0)
    return int(f"{sign}{60 * int(hours) + int(minutes or 0)}")


def with_numeric_offset(text: str) -> str:
    """Write the zone after a time of day as ISO 8601 does."""
    match = _ZONE.search(text)
    if not match or match.end() < len(text) or ":" not in text[: match.start()]:
        return text
    hours, minutes = divmod(abs(ahead := minutes_ahead(match[0]) or 0), 60)
    return f"{text[: match.start()].rstrip()}{'-' if ahead < 0 else '+'}{hours:02}:{minutes:02}"
