"""Bearer tokens and their roles, and TLS."""

import enum
import functools
import hashlib
import ssl
import urllib.parse

import grpc

from volcast import logs
from volcast.errors import InputError, ServiceError
from volcast.settings import Settings


class Role(enum.IntEnum):
    READ = 1
    WRITE = 2
    ADMIN = 3


class UnauthenticatedError(ServiceError):
    """The call has no token that the server knows."""


class PermissionDeniedError(ServiceError):
    """The token's role is too low."""


class Guard:
    def __init__(self, settings: Settings) -> None:
        tokens = (settings.read_tokens, settings.write_tokens, settings.admin_tokens)
        self._roles = {
            _digest(token.get_secret_value()): role
            for role, held in zip(Role, tokens, strict=True)
            for token in held
        }

    def check(self, authorization: str, needed: Role) -> None:
        if not self._roles:
            return
        if not (token := _token(authorization)):
            raise UnauthenticatedError(
                "this server needs a token, and none was given; give your client one, or send "
                "'authorization: Bearer <token>'"
            )
        if (role := self._roles.get(_digest(token))) is None:
            raise UnauthenticatedError(
                "this server needs a valid token, and does not know this one"
            )
        if role < needed:
            raise PermissionDeniedError(
                f"this call needs a token with the {needed.name.lower()} role, and this one has "
                f"{role.name.lower()}"
            )

    def caller(self, context: grpc.aio.ServicerContext) -> str:
        """Who made a call that has passed `check`, in words that any reader may see."""
        names = [name.decode(errors="replace") for name in _certificate_names(context)]
        if self._roles:
            token = _token(authorization_of(context))
            names.append(f"{self._roles[_digest(token)].name.lower()} token {_fingerprint(token)}")
        address = urllib.parse.unquote(context.peer()).partition(":")[2].rpartition(":")[0]
        return (", ".join(names) or "anonymous") + (f" at {address}" if address else "")


def authorization_of(context: grpc.aio.ServicerContext) -> str:
    return next((v for k, v in context.invocation_metadata() if k == "authorization"), "")


def _token(authorization: str) -> str:
    scheme, _, token = authorization.partition(" ")
    return token if scheme.lower() == "bearer" else ""


def _certificate_names(context: grpc.aio.ServicerContext) -> list[bytes]:
    return list(context.auth_context().get("x509_common_name", ()))


@functools.cache
def _fingerprint(token: str) -> str:
    """Slow to compute, so that it is no quick way to test guesses at a token."""
    return hashlib.pbkdf2_hmac("sha256", token.encode(), b"volcast", 100_000, 3).hex()


def _digest(token: str) -> bytes:
    """Looking up a digest takes no time that depends on how much of a token is right."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def warn_if_exposed(settings: Settings) -> None:
    if not (exposed := settings.exposed_addresses()) or settings.tls_client_ca_file:
        return
    if not settings.is_guarded():
        harm = settings.harm_at(exposed[0])
        logs.warning("exposed", cause=f"anyone who reaches this address can {harm}")
    elif not settings.tls_cert_file:
        logs.warning("exposed", cause="tokens cross the network in clear text; turn TLS on")


def listen(server: grpc.aio.Server, settings: Settings) -> int:
    """Bind the server's address, and return its port."""
    try:
        if not (settings.tls_key_file and settings.tls_cert_file):
            return server.add_insecure_port(settings.listen)
        authority = settings.tls_client_ca_file and settings.tls_client_ca_file.read_bytes()
        credentials = grpc.ssl_server_credentials(
            [(settings.tls_key_file.read_bytes(), settings.tls_cert_file.read_bytes())],
            root_certificates=authority,
            require_client_auth=authority is not None,
        )
        return server.add_secure_port(settings.listen, credentials)
    except (RuntimeError, OSError):
        raise cannot_listen(settings.listen, settings) from None


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    """For HTTP, what `listen` sets up for gRPC."""
    if not settings.tls_cert_file:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file)
    if settings.tls_client_ca_file:
        context.load_verify_locations(settings.tls_client_ca_file)
        context.verify_mode = ssl.CERT_REQUIRED
        # As in gRPC, the authority may be an intermediate one.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def cannot_listen(address: str, settings: Settings) -> InputError:
    tls = ", and that the TLS files are a readable PEM pair" if settings.tls_key_file else ""
    return InputError(f"cannot listen on {address}; check that nothing else does{tls}")
