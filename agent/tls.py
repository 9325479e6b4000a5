"""TLS for the agent's port, and for its link to its parent."""

import ssl
from pathlib import Path

from agent.config import Tls
from leafward.errors import InputError


def for_server(tls: Tls) -> ssl.SSLContext | None:
    if tls.certificate_file is None:
        if tls.key_file is not None:
            raise InputError("a TLS key needs its certificate")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # The empty password keeps OpenSSL from asking for one on the terminal.
        context.load_cert_chain(tls.certificate_file, tls.key_file, password="")
    except OSError as error:
        files = " and ".join(filter(None, (tls.certificate_file, tls.key_file)))
        raise InputError(
            f"cannot load a PEM certificate and its unencrypted key from {files}: {error}"
        ) from error
    return context


def trusting(authority_file: str | Path | None) -> ssl.SSLContext | None:
    """For a client. None leaves it to the system's authorities."""
    try:
        return None if authority_file is None else ssl.create_default_context(cafile=authority_file)
    except OSError as error:
        raise InputError(f"cannot load a PEM authority from {authority_file}: {error}") from error
