"""Units of measurement: known when seen, and told apart however they are spelled. None is converted."""

import re
import unicodedata

# Each spelling, and the symbol that replaces it, in this order.
_SPELLINGS = {
    r"\((as \w+)\)$": r"\1",
    r"\s*\(.*\)$": "",
    r"μ|micro": "u",
    r"milli(?!on)": "m",
    r"nano": "n",
    r"gram(?:me)?s?": "g",
    r"met(?:er|re)s?": "m",
    r"lit(?:er|re)s?": "l",
    r"seconds?|sec": "s",
    r"cubic (\w+)": r"\g<1>3",
    r"parts per ([mbt])\w+": r"pp\1",
    r"(pp[mbt])v": r"\1",
    r" per ": "/",
    r"percent|pct": "%",
    r"(?:°|deg(?:rees?)?)[ _]?|(?=celsius|fahrenheit)": "°",
    r"°+(?:(c)elsius|(c)entigrade|(f)ahrenheit)": r"°\1\2\3",
    r"^([cf])$": r"°\1",
    r"kelvin": "k",
    r"feet|foot": "ft",
    r"\bmb(?:ar)?s?\b": "hpa",
    r"[\^*]": "",
    r"g-m3": "g/m3",
    r"/ ?([a-z]+)(\d)": r"\1-\2",
    r"/ ?([a-z]+)": r"\1-1",
    r"[ .·]": "",
}
_SYMBOL = (
    r"(?:[numcdhk]?(?:g|m|s|l|pa|bar|mol|w|j|n|v|hz|bq)|pp[mbt]c?|%|‰|°[cfk]?|k|h|hr|min|d|day|yr|ft|in|inch(?:es)?"
    r"|mph|kn|kts?|knots|c[fm]s|[nf][tn]u|psu|psi|dba?|mmhg|volts?|particles|°(?:north|east)|pphm|mega[wj])"
)
# Anything may be counted in a volume or a mass, as in pCi/L, and weighed as some element.
_UNIT = re.compile(rf"(?:[\d.]*(?:{_SYMBOL}(?:-?\d)?){{1,4}}|[a-z]{{2,5}}(?:m?l-1|kg-1|c?m-3|/100ml))(?:as\w+)?")
# What no station's code or flag looks like.
_UNMISTAKABLE = re.compile(r"[a-z]-\d|pp[mbt]|%|°\w\w|^°[cf]$")
_IN_HEADING = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")


def canonical(unit: str) -> str:
    """One spelling for µg/m³, ug m-3 and "Micrograms/cubic meter"."""
    text = unicodedata.normalize("NFKC", unit).strip().strip("[]").replace("−", "-")
    # Agencies write MG/L for milligrams, so a capital means a million only for power and energy.
    text = re.sub(r"^M(?=[WJ])", "mega", text).casefold()
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    for spelling, symbol in _SPELLINGS.items():
        text = re.sub(spelling, symbol, text)
    return text


def is_unit(text: str) -> bool:
    """Whether the text could be a unit."""
    return len(text) < 40 and bool(_UNIT.fullmatch(canonical(text)))


def are_units(texts: list[str]) -> bool:
    """Whether these cells can only be units."""
    if not texts or not all(map(is_unit, texts)):
        return False
    return any(len(text) > 1 and _UNMISTAKABLE.search(canonical(text)) for text in texts) or "%" in texts


def split_unit(heading: str) -> tuple[str, str]:
    """("NO2", "ppb") from "NO2 (ppb)". A heading with no unit in brackets has the unit ""."""
    found = _IN_HEADING.fullmatch(heading)
    # A lone letter in square brackets, straight after the name, is a vector's component.
    if found and is_unit(found[2]) and not re.search(r"\w\[[ijk]\]$", heading):
        return found[1], found[2].strip()
    return heading, ""
