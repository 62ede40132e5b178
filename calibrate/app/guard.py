"""What stands between the app and every other page and program: the token, Host, Origin, sizes and the policy."""

import secrets
from urllib.parse import parse_qs

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import cookie_parser
from starlette.responses import HTMLResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .pages import render
from .wording import Refused, refusal

MOST_UPLOADED = 500_000_000
MOST_TYPED = 2_000_000

_SHARED_POLICY = "default-src 'none'; base-uri 'none'; "
# Matplotlib gives its shapes style attributes.
POLICY = _SHARED_POLICY + (
    "script-src 'self'; style-src 'self'; style-src-attr 'unsafe-inline'; img-src 'self' data:; connect-src 'self'; "
    "frame-src 'self'; form-action 'self'; frame-ancestors 'none'"
)
POLICY_OF_REPORTS = _SHARED_POLICY + (
    "style-src 'unsafe-inline'; img-src data:; form-action 'none'; frame-ancestors 'self'"
)
_HEADERS = {
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cross-origin-opener-policy": "same-origin",
    "cache-control": "no-store",
}
_READING = ("GET", "HEAD")


class Guard:
    """Lets through only requests that the user's own browser makes from the app's own pages."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app = app
        self._token = token
        self._hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}
        # A browser sends a host's cookies to all its ports, so each server has its own.
        self._cookie = f"prepcal-{port}"
        self._session = secrets.token_urlsafe(32)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        headers = Headers(scope=scope)
        offered = parse_qs(scope["query_string"].decode("latin-1")).get("token", [""])[0]
        has_token = headers.get("host") in self._hosts and _same(offered, self._token)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                sent = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    sent.setdefault(name, value)
                if has_token:
                    sent.append("set-cookie", f"{self._cookie}={self._session}; Path=/; HttpOnly; SameSite=Strict")
            await send(message)

        if refused := self._objection(scope["method"], headers, has_token):
            page = HTMLResponse(render("closed.html", faults=refused.faults), refused.status)
            await page(scope, receive, send_guarded)
        else:
            await self._app(scope, _capped(receive, _most_bytes(headers)), send_guarded)

    def _objection(self, method: str, headers: Headers, has_token: bool) -> Refused | None:
        host = headers.get("host")
        if host not in self._hosts:
            return refusal("guard.other_host", status=403)
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return refusal("guard.other_origin", status=403)
        is_opened = method in _READING and has_token
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not is_opened:
            return refusal("guard.other_origin", status=403)
        session = cookie_parser(headers.get("cookie", "")).get(self._cookie, "")
        if not (has_token or _same(session, self._session)):
            return refusal("guard.no_token", status=403)
        length = headers.get("content-length", "0")
        if not length.isdecimal() or int(length) > _most_bytes(headers):
            return _too_large(_most_bytes(headers))
        return None


def _same(offered: str, secret: str) -> bool:
    return secrets.compare_digest(offered.encode(errors="replace"), secret.encode())


def _most_bytes(headers: Headers) -> int:
    return MOST_UPLOADED if headers.get("content-type", "").startswith("multipart/") else MOST_TYPED


def _too_large(most: int) -> Refused:
    return refusal("errors.too_large", status=413, megabytes=most // 10**6)


def _capped(receive: Receive, most: int) -> Receive:
    """For a body that comes in chunks, and so declares no length."""
    received = 0

    async def receive_capped() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > most:
            raise _too_large(most)
        return message

    return receive_capped
