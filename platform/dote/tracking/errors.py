"""MLflow's failures, as one-line errors that hold no password."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from dote.core.errors import DoteError, InputError

# A password that was not percent-encoded may hold @ and /, so it is taken to end at the last @.
_IN_AUTHORITY = re.compile(r"(://[^/:\s]*:)(.*)(@)")
_IN_QUERY = re.compile(r"((?:[?&;]|%3B)(?:\w*password|passwd|pwd)(?:=|%3D))([^&\s\"]+)()", re.IGNORECASE)


class TrackingError(DoteError):
    """MLflow could not be reached, or refused a request."""

    def __init__(self, message: str, is_down: bool = False) -> None:
        super().__init__(message)
        self.is_down = is_down


class DeniedError(TrackingError):
    """The user's permission does not cover a request."""


class MissingDriverError(TrackingError, InputError):
    """A database or an artefact store needs a package that is not installed."""


def without_password(text: str) -> str:
    return _IN_QUERY.sub(r"\1***", _IN_AUTHORITY.sub(r"\1***\3", text))


def one_line(error: BaseException, uri: str) -> str:
    """Return an error's text on one line, without the password of `uri` or any piece that a driver may quote."""
    text = " ".join(map(without_password, str(error).split()))
    for password in _passwords(uri):
        for piece in password, unquote(password), *re.split(r"[@/?#:\s]", password):
            text = re.sub(rf"(?<!\w){re.escape(piece)}(?!\w)", "***", text) if piece else text
    return text[:400]


@contextmanager
def translating_errors(uri: str) -> Iterator[None]:
    """Turn the failures of the store at `uri` into `TrackingError`."""
    from mlflow.exceptions import MlflowException
    from requests import RequestException
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except (MlflowException, RequestException, SQLAlchemyError, sqlite3.Error) as error:
        # A traceback would print the original error.
        raise _translated(error, uri) from (None if _passwords(uri) else error)


def _translated(error: Exception, uri: str) -> TrackingError:
    from requests import HTTPError, RequestException

    store, code = f"MLflow at {without_password(uri)}", getattr(error, "error_code", None)
    if code == "PERMISSION_DENIED":
        return DeniedError(f"{store} refused: permission denied. It takes EDIT on the model and on the experiment")
    if code == "UNAUTHENTICATED":
        return TrackingError(f"{store} refused the login; see MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD")
    is_silent = isinstance(error, RequestException) and not isinstance(error, HTTPError)
    if is_silent or "Max retries exceeded" in str(error) or "timeout" in str(error):
        return TrackingError(f"{store} cannot be reached; check that the server is up", is_down=True)
    return TrackingError(f"{store} refused: {one_line(error, uri)}")


def _passwords(uri: str) -> list[str]:
    return [found[2] for pattern in (_IN_AUTHORITY, _IN_QUERY) for found in pattern.finditer(uri)]
