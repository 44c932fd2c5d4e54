from typing import Literal

ObjectiveName = Literal["mlu", "flow", "concurrent"]
