"""Checks for the optional packages that MLflow needs for a database or an artefact store."""

from __future__ import annotations

from importlib import import_module

from dote.core.errors import InputError
from dote.tracking.errors import MissingDriverError, TrackingError, one_line, without_password

_DATABASES = "postgresql", "mysql", "mssql"
_PACKAGES = {
    "psycopg": "the extra dote[postgres]",
    "psycopg2": "the package psycopg2-binary",
    "mysqldb": "the package mysqlclient",
    "mysqlconnector": "the package mysql-connector-python",
    "boto3": "the extra dote[s3]",
    "google.cloud.storage": "the package google-cloud-storage",
    "azure.storage.blob": "the package azure-storage-blob",
    "azure.storage.filedatalake": "the package azure-storage-file-datalake",
}
_ARTEFACT_MODULES = {
    "s3": "boto3",
    "r2": "boto3",
    "b2": "boto3",
    "gs": "google.cloud.storage",
    "wasbs": "azure.storage.blob",
    "abfss": "azure.storage.filedatalake",
    "sftp": "paramiko",
}


def require_database(uri: str) -> None:
    """Connect once, if `uri` is a database server's. MLflow would retry for minutes, and log each failure."""
    if uri.partition("://")[0].partition("+")[0] not in _DATABASES:
        return
    from mlflow.store.db.utils import create_sqlalchemy_engine
    from sqlalchemy import make_url
    from sqlalchemy.exc import OperationalError

    shown = without_password(uri)
    try:
        url = make_url(uri)
    except ValueError:
        url = None
    if url is None or "@" in (url.host or ""):
        raise InputError(f"{shown} is not a database URI. Its port must be a number, and @ in a password is %40")
    try:
        engine = create_sqlalchemy_engine(uri)
        engine.connect().close()
        engine.dispose()
    except ImportError:
        raise _missing(f"MLflow at {shown}", url.get_driver_name()) from None
    except OperationalError as error:
        raise TrackingError(
            f"MLflow at {shown} cannot be reached: {one_line(error.orig or error, uri)}", True
        ) from None


def require_artefact_driver(address: str) -> None:
    if module := _ARTEFACT_MODULES.get(address.partition("://")[0]):
        try:
            import_module(module)
        except ImportError:
            raise _missing(f"MLflow's artefact store {without_password(address)}", module) from None


def _missing(subject: str, driver: str) -> MissingDriverError:
    package = _PACKAGES.get(driver, f"the package {driver}")
    return MissingDriverError(f"{subject} needs {driver}, which is not installed. Install {package}")
