"""The price model's keys."""

from typing import Literal

from dote.core.identity import identified
from dote.core.settings import build_now, key, settings
from dote.models.kind import KIND_HELP, ModelSettings

SCENARIOS_PER_BANK = 16


@identified("PriceSettings", "kind depth width rounds banks")
@settings
class PriceSettings(ModelSettings):
    """The `model.*` keys of `model=price`."""

    kind: Literal["price"] = key(KIND_HELP, default="price")
    depth: int = key("linear layers", default=3, ge=2, le=64)
    width: int = key("units in a hidden layer", default=48, ge=1)
    rounds: int = key("price: rounds of pricing links and moving traffic", default=40, ge=1, le=1000)
    banks: int = key("price: sets of 16 demand scenarios, which the rounds take in turn", default=4, ge=1, le=16)


build_now(PriceSettings)
