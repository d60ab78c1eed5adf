"""Monitoring networks: several fields, cost against information, limits that may be exceeded, and closing stations."""

from sensorplace.network.fields import Standardisation, field_mask, focus, standardise
from sensorplace.network.limits import exceedance
from sensorplace.network.shrinking import Shrinkage, shrink
from sensorplace.network.trade import TradeOff, trade_off

__all__ = [
    "Shrinkage",
    "Standardisation",
    "TradeOff",
    "exceedance",
    "field_mask",
    "focus",
    "shrink",
    "standardise",
    "trade_off",
]
