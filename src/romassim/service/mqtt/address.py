"""A broker's URL, and the credentials that the environment holds for it."""

import os
import re
import ssl
from dataclasses import dataclass, field

from romassim.core.errors import CAUSE, InputError, refusing

_URL = re.compile(r"(?is)(?P<scheme>mqtts?)://(?P<host>\[[0-9a-f:.]+\]|[\w.-]+)(?::(?P<port>\d{1,5}))?/(?P<topic>.+)")
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_TOPIC = 2**16 - 1  # bytes


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    topic: str

    @classmethod
    def parse(cls, url: str) -> "Address":
        """No message repeats a `url` that was not understood, since it may hold a password."""
        found = _URL.fullmatch(url)
        if not found and "@" in url:
            raise InputError(
                "A broker's URL must not hold a user or a password, which others can read in the list of processes. "
                "Set ROMASSIM_MQTT_USERNAME and ROMASSIM_MQTT_PASSWORD."
            )
        if not found:
            raise InputError("A broker's URL looks like mqtt://HOST:PORT/TOPIC, or mqtts://HOST:PORT/TOPIC for TLS.")
        scheme, topic = found["scheme"].lower(), found["topic"]
        port = int(found["port"] or _PORTS[scheme])
        if not 0 < port < 2**16:
            raise InputError(f"A broker's port is from 1 to 65535, not {port}.")
        levels = topic.removesuffix("/#").split("/") if topic != "#" else []
        if any("#" in level or ("+" in level and level != "+") for level in levels):
            raise InputError("In a topic, + stands for one whole level, and # for all the last ones, as in plant/+/#.")
        if not topic.isprintable() or len(topic.encode()) > _LONGEST_TOPIC:
            raise InputError(f"A topic is printable text of at most {_LONGEST_TOPIC:,} bytes.")
        return cls(scheme, found["host"].strip("[]").lower(), port, topic)

    @property
    def broker(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


@dataclass(frozen=True)
class Credentials:
    prefix: str  # of their variables' names
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    @classmethod
    def from_environment(cls, address: Address, prefix: str = "ROMASSIM_MQTT") -> "Credentials":
        names = ("USERNAME", "PASSWORD", "CA", "CERT", "KEY", "KEY_PASSWORD")
        username, password, ca, cert, key, key_password = (os.environ.get(f"{prefix}_{name}") or None for name in names)
        if password and not username:
            raise InputError(f"{prefix}_PASSWORD needs {prefix}_USERNAME.")
        if key and not cert:
            raise InputError(f"{prefix}_KEY needs {prefix}_CERT.")
        if address.scheme == "mqtt":
            if ca or cert:
                raise InputError(f"{prefix}_{'CA' if ca else 'CERT'} is set, but mqtt:// has no TLS. Use mqtts://.")
            return cls(prefix, username, password, None)
        with refusing(OSError, f"The file in {prefix}_CA cannot be read as PEM certificates: {CAUSE}."):
            tls = ssl.create_default_context(cafile=ca)
        if cert:
            with refusing(OSError, f"{prefix}_CERT, _KEY and _KEY_PASSWORD give no certificate with its key: {CAUSE}."):
                tls.load_cert_chain(cert, key, key_password or "")  # without a password, OpenSSL would ask for one
        return cls(prefix, username, password, tls)
