"""The throwaway key with which a driver and its workers know each other."""

import datetime
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from cluster_profiles.files import Files

_SKEW = datetime.timedelta(days=30)
"""How far behind a node's clock may be. Dask's own certificates begin at the moment of making."""
_LIFE = datetime.timedelta(days=730)


@contextmanager
def temporary(folder: Path, files: Files) -> Iterator[tuple[Security, Path]]:
    """Its settings for Dask, and the folder, for the user's eyes only, where workers find it."""
    for stale in list(folder.glob("keys-*")):
        files.remove(stale)
    texts, keys = _self_signed(), folder / f"keys-{uuid.uuid4().hex[:8]}"
    keys.mkdir(mode=0o700)
    try:
        for name, text in texts.items():
            handle = os.open(keys / f"{name}.pem", os.O_CREAT | os.O_WRONLY, 0o600)
            with os.fdopen(handle, "w") as file:
                file.write(text)
        options: dict[str, Any] = {"tls_ca_file": texts["certificate"]}
        for role in ("client", "scheduler", "worker"):
            options |= {f"tls_{role}_key": texts["key"], f"tls_{role}_cert": texts["certificate"]}
        yield Security(require_encryption=True, **options), keys
    finally:
        shutil.rmtree(keys, ignore_errors=True)


def _self_signed() -> dict[str, str]:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "dask-internal")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("dask-internal")]), critical=False)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _SKEW)
        .not_valid_after(now + _LIFE)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return {"key": secret.decode(), "certificate": certificate.public_bytes(pem).decode()}
