"""Reaching a Dask scheduler, and saying why that failed."""

import logging
import ssl
import threading
import warnings
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from abcli.errors import AbcliError, RunError, SpecError

CONNECT_SECONDS = 10
_TLS = "distributed.comm.tls"
_TLS_KEYS = "ca-file", "client.cert", "client.key"
_TLS_REMEDY = f"Check {_TLS}.ca-file, .client.cert and .client.key in Dask's configuration."


def connect(address: str) -> Any:
    """A distributed.Client, with whatever security Dask's own configuration asks for."""
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise SpecError(
            '--scheduler needs Dask. In a clone of abcli, run: pip install ".[cluster]"'
        ) from None
    for name in ("distributed", "tornado"):  # we word the failures
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)
    client: Future[Any] = Future()

    def attempt() -> None:
        try:
            client.set_result(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            client.set_exception(error)

    # Dask's timeout does not cover the greeting, which a frozen scheduler never answers.
    threading.Thread(target=attempt, daemon=True).start()
    try:
        return client.result(CONNECT_SECONDS + 2)
    except Exception as error:
        raise _explained(address, error) from None


def _explained(address: str, error: Exception) -> AbcliError:
    causes: list[BaseException] = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    secure, said = address.startswith("tls://"), " ".join(map(str, causes))
    if fault := _configuration_fault(error, secure):
        return SpecError(f"--scheduler: {fault}. {_TLS_REMEDY}")
    if "encryption required" in said:
        return SpecError(
            f"--scheduler: Dask's configuration requires encryption, and {address} has none. "
            "Write tls://HOST:PORT."
        )
    if malformed := _address_fault(address):
        return SpecError(
            f"--scheduler: {address!r} is not an address ({malformed}). "
            "Write tcp://HOST:PORT or tls://HOST:PORT."
        )
    if "CERTIFICATE_VERIFY_FAILED" in said:
        reason = next((c.verify_message for c in causes if hasattr(c, "verify_message")), said)
        return RunError(
            f"the certificate of the scheduler at {address} is not trusted ({reason}). "
            f"Set {_TLS}.ca-file to the authority that signed it, or renew it."
        )
    # Tornado cannot begin TLS if the other side has already spoken, or hung up.
    refused = "Closed" in type(error).__name__ or "cannot convert to SSL" in said
    if refused or any(isinstance(c, ssl.SSLError) for c in causes):
        detail = next((c.reason for c in causes if isinstance(c, ssl.SSLError)), None)
        ended = (
            f"the scheduler at {address} ended the connection{f' ({detail})' if detail else ''}."
        )
        if secure:
            return RunError(
                f"{ended} It does not accept this machine's certificate, or its address is "
                f"tcp://. {_TLS_REMEDY}"
            )
        return RunError(f"{ended} If it uses TLS, write tls://HOST:PORT.")
    if isinstance(error, OSError):
        return RunError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s. Start one with "
            "`dask scheduler`, and pass the address that it prints, with its tcp:// or tls://."
        )
    return RunError(
        f"cannot use the scheduler at {address} ({type(error).__name__}: {error}). "
        "See its log, and check that it has the same Dask as this machine."
    )


def _address_fault(address: str) -> ValueError | None:
    from distributed.comm.addressing import get_address_host_port

    try:
        get_address_host_port(address)
    except ValueError as fault:
        return fault
    return None


def _configuration_fault(error: Exception, secure: bool) -> str | None:
    import dask.config
    from distributed.security import Security

    values = {key: dask.config.get(f"{_TLS}.{key}", None) for key in _TLS_KEYS}
    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as fault:
        for key, value in values.items():
            # A value of several lines is the certificate or key itself, and must not be shown.
            if value and "\n" not in value and not Path(value).is_file():
                return f"{_TLS}.{key} is {value}, and there is no such file"
        return f"the TLS certificate and key cannot be loaded ({fault})"
    if secure and context is None and isinstance(error, TypeError):
        unset = " and ".join(f"{_TLS}.{key}" for key in _TLS_KEYS[:2] if not values[key])
        return f"a tls:// address needs certificates, and Dask has no {unset}"
    return None
