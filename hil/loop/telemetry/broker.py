"""Where a broker is, and how to prove who we are. No message here ever repeats the URL."""

import os
import re
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from hil.base.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = (
    "Give --mqtt as mqtt://HOST[:PORT][/TOPIC], or mqtts:// for TLS. "
    "Put a password in HIL_MQTT_PASSWORD."
)


@dataclass(frozen=True)
class Broker:
    """Make one with `parse_broker`."""

    host: str
    port: int
    topic: str = ""
    """The rig's own topic, if the URL gave one."""
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    def topic_for(self, rig_name: str) -> str:
        """The computer's name keeps two benches apart that use the same rig file."""
        levels = (quote(name, safe="") for name in (socket.gethostname(), rig_name))
        return self.topic or "/".join(("vent-hil", *levels))


def parse_broker(
    url: str, ca: Path | None = None, certificate: Path | None = None, key: Path | None = None
) -> Broker:
    """Credentials come from the URL, or else HIL_MQTT_USERNAME and HIL_MQTT_PASSWORD."""
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(_FORM) from None  # Its text may hold a piece of the password.
    # An @ beyond the host means that a / in the password has cut the URL in the wrong place.
    if (
        parts.scheme not in _PORTS
        or not host
        or port == 0
        or re.search("[?#]", url)
        or "@" in parts.path
    ):
        raise InputError(_FORM)
    topic = unquote(parts.path).strip("/")
    if re.search(r"[+#]|^\$|//", topic) or not topic.isprintable() or len(topic) > 200:
        raise InputError("The MQTT topic must be short, plain text with no +, # or leading $.")
    if parts.scheme == "mqtt" and (ca or certificate or key):
        raise InputError("Certificates are used only with TLS. Start the URL with mqtts://.")
    username = unquote(parts.username or "") or os.environ.get("HIL_MQTT_USERNAME") or None
    password = unquote(parts.password or "") or os.environ.get("HIL_MQTT_PASSWORD") or None
    if password and not username:
        raise InputError("An MQTT password needs a user: mqtt://USER@HOST, or HIL_MQTT_USERNAME.")
    tls = _tls(ca, certificate, key) if parts.scheme == "mqtts" else None
    return Broker(host, port or _PORTS[parts.scheme], topic, username, password, tls)


def _tls(ca: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    if key and not certificate:
        raise InputError("--mqtt-key needs --mqtt-cert as well.")
    reading = ca
    try:
        context = ssl.create_default_context(cafile=ca)
        if reading := certificate:
            context.load_cert_chain(reading, key, password=lambda: "")
    except OSError as error:
        raise InputError(
            f"Cannot use {reading}: {error.strerror}. Give PEM files, and a key with no passphrase."
        ) from error
    return context
