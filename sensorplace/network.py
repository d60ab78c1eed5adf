"""Monitoring networks: several fields, cost against information, limits that may be exceeded, and closing stations."""

from sensorplace.criteria.exceedance import exceedance
from sensorplace.models.standardise import Standardisation, field_mask, focus, standardise
from sensorplace.studies.shrinking import Shrinkage, shrink
from sensorplace.studies.trade_off import TradeOff, trade_off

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
