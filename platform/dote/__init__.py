"""Learned traffic engineering for wide-area networks."""

from dote import _compat
from dote.api.functions import evaluate, example, ingest, load_policy, retrain, sweep, train
from dote.core.errors import DoteError, InputError

__version__ = "0.1.0"
__all__ = ["DoteError", "InputError", "evaluate", "example", "ingest", "load_policy", "retrain", "sweep", "train"]

_compat.install()
