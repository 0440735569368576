"""Archives in S3, reached with the usual AWS settings. No message here repeats a secret."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, BinaryIO

from levpanel.errors import LevpanelError, UnreadableError, UsageError

SCHEME = "s3://"
CONNECTIONS = 16
_CREATING = Lock()


def list_objects(address: str) -> Iterator[tuple[str, int, str]]:
    """The address, size and ETag of each object under a prefix, at a key, or matching a glob."""
    bucket, _, path = address.removeprefix(SCHEME).partition("/")
    path = path.rstrip("/")
    wildcards = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    pieces = re.split(r"(\*\*/?|\*|\?)", path)
    pattern = "".join(wildcards.get(piece, re.escape(piece)) for piece in pieces)
    wanted = re.compile(f"{pattern}(/.*)?" if path else ".*", re.DOTALL)
    with _explained(LevpanelError, f"{address} cannot be listed"):
        for page in (
            _client().get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=pieces[0])
        ):
            for item in page.get("Contents", []):
                if wanted.fullmatch(item["Key"]) and not item["Key"].endswith("/"):
                    yield f"{SCHEME}{bucket}/{item['Key']}", item["Size"], item["ETag"].strip('"')


def download(address: str, into: BinaryIO) -> None:
    bucket, _, key = address.removeprefix(SCHEME).partition("/")
    with _explained(UnreadableError, "It cannot be fetched"):
        for chunk in _client().get_object(Bucket=bucket, Key=key)["Body"].iter_chunks(1 << 20):
            into.write(chunk)
    into.seek(0)


def _client() -> Any:
    with _CREATING:
        return _new_client()


@cache
def _new_client() -> Any:
    import boto3
    from botocore.config import Config

    # The standard mode retries time-outs and throttling, and nothing that would fail again.
    config = Config(retries={"mode": "standard"}, max_pool_connections=4 * CONNECTIONS)
    return boto3.Session().client("s3", config=config)


@contextmanager
def _explained(kind: type[LevpanelError], failure: str) -> Iterator[None]:
    """Only the error's code is passed on: its text can quote an endpoint or a signed request."""
    try:
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise UsageError("An s3:// archive needs boto3. Install levpanel's extra `s3`.") from None
    try:
        yield
    except (BotoCoreError, ClientError, ValueError) as error:
        code = getattr(error, "response", None) or {}
        cause = code.get("Error", {}).get("Code", type(error).__name__)
        raise kind(
            f"{failure} ({cause}). Check the address, the AWS credentials and AWS_ENDPOINT_URL."
        ) from None
