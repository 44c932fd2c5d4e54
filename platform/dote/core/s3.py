"""S3's conditional write, which pyarrow does not offer, through boto3 where that is installed."""

from __future__ import annotations

import logging
from contextlib import closing
from typing import Any

log = logging.getLogger(__name__)
_LOST = "PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"


def put_if(filesystem: Any, path: str, expected: bytes | None, data: bytes) -> bool | None:
    """Write the object if it holds `expected`, or is absent where that is None, and return whether it was written.

    Return None if a conditional write is not available: boto3 is missing or too old, or the server refuses it.
    """
    try:
        from botocore.exceptions import BotoCoreError, ClientError  # type: ignore[import-untyped]
    except ImportError:
        return None
    bucket, _, key = path.partition("/")
    try:
        with closing(_client(filesystem)) as client:
            condition = {"IfNoneMatch": "*"}
            if expected is not None:
                found = client.get_object(Bucket=bucket, Key=key)
                if found["Body"].read() != expected:
                    return False
                condition = {"IfMatch": found["ETag"]}
            client.put_object(Bucket=bucket, Key=key, Body=data, **condition)
    except (ImportError, TypeError, ValueError, BotoCoreError, ClientError) as error:
        if isinstance(error, ClientError) and error.response.get("Error", {}).get("Code") in _LOST:
            return False
        log.debug("no conditional write of %s: %s", path, error)
        return None
    return True


def _client(filesystem: Any) -> Any:
    """Make a client with the endpoint, region and credentials of a pyarrow `S3FileSystem`."""
    import boto3  # type: ignore[import-untyped]
    from botocore.config import Config  # type: ignore[import-untyped]

    options = filesystem.__reduce__()[1][0]  # pyarrow shows its settings nowhere else
    endpoint = options["endpoint_override"] or None
    if endpoint and "://" not in endpoint:
        endpoint = f"{options['scheme']}://{endpoint}"
    config = Config(
        s3={"addressing_style": "path" if endpoint and not options["force_virtual_addressing"] else "virtual"},
        ignore_configured_endpoint_urls=True,  # pyarrow reads neither these nor the proxy variables
        proxies={},
        defaults_mode="standard",
        request_checksum_calculation="when_required",  # some servers would store the checksum as content
    )
    return boto3.Session().client(
        "s3",
        endpoint_url=endpoint,
        region_name=filesystem.region or "us-east-1",
        aws_access_key_id=options["access_key"],
        aws_secret_access_key=options["secret_key"],
        aws_session_token=options["session_token"] or None,
        verify=options.get("tls_ca_file_path") or None,
        config=config,
    )
