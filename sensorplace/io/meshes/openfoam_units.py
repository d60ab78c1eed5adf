"""The unit of an OpenFOAM field, from the exponents in its `dimensions`."""

from collections.abc import Sequence

# In OpenFOAM's order. A file may leave out the last two.
_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_BETTER_KNOWN = {"kg/(m s²)": "Pa", "kg/s³": "W/m²"}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def unit_of(exponents: Sequence[float]) -> str:
    """Such as "m²/s²" for 0 2 -2 0 0. A pure number has the unit ""."""
    powers = list(zip(_BASE_UNITS, exponents, strict=False))
    above = [_power(symbol, exponent) for symbol, exponent in powers if exponent > 0]
    below = [_power(symbol, -exponent) for symbol, exponent in powers if exponent < 0]
    numerator = " ".join(above)
    if not below:
        return numerator
    denominator = below[0] if len(below) == 1 else f"({' '.join(below)})"
    unit = f"{numerator or 1}/{denominator}"
    return _BETTER_KNOWN.get(unit, unit)


def _power(symbol: str, exponent: float) -> str:
    if exponent == 1:
        return symbol
    if exponent % 1:
        return f"{symbol}^{exponent:g}"
    return symbol + f"{exponent:g}".translate(_SUPERSCRIPTS)
