from typing import Annotated, Literal

import pydantic

from dote.core.identity import identified
from dote.core.settings import key, settings

SCENARIOS_PER_BANK = 16


@identified("MlpSettings", "kind depth width published")
@settings
class MlpSettings:
    kind: Literal["mlp"] = key("which model is trained; set it with model=NAME", default="mlp")
    depth: int = key("linear layers", default=5, ge=2, le=64)
    width: int = key("units in a hidden layer", default=128, ge=1)
    published: bool = key("mlp: the paper's inputs, outputs and float64", default=False)


@identified("PriceSettings", "kind depth width rounds banks")
@settings
class PriceSettings:
    kind: Literal["price"] = key("which model is trained; set it with model=NAME", default="price")
    depth: int = key("linear layers", default=3, ge=2, le=64)
    width: int = key("units in a hidden layer", default=48, ge=1)
    rounds: int = key("price: rounds of pricing links and moving traffic", default=40, ge=1, le=1000)
    banks: int = key("price: sets of 16 demand scenarios, which the rounds take in turn", default=4, ge=1, le=16)


ModelSettings = Annotated[MlpSettings | PriceSettings, pydantic.Field(discriminator="kind")]
