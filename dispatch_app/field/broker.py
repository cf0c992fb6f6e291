"""A connection to an MQTT broker that outlives the broker's restarts."""

from __future__ import annotations

import os
import socket
import ssl
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from grids.errors import InputError

PORTS = {"mqtt": 1883, "mqtts": 8883}
LOOPBACK = ("127.0.0.1", "localhost", "::1")
RETRY_S = 0.25
ANSWER_S = 10.0
LOGIN_REFUSED = (134, 135)  # MQTT 5 reason codes


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool

    @classmethod
    def of(cls, url: str) -> Self:
        if "@" in url:  # the message must not repeat it
            raise InputError(
                "A broker's URL takes no login, as others can read a command line. "
                "Set DISPATCH_MQTT_USERNAME and DISPATCH_MQTT_PASSWORD."
            )
        try:
            parts = urlsplit(url)
            if parts.hostname and not parts.path.strip("/") and parts.port != 0:
                port = parts.port or PORTS[parts.scheme]
                host = parts.hostname.encode("idna").decode()
                return cls(host, port, {"mqtt": False, "mqtts": True}[parts.scheme])
        except (KeyError, ValueError):
            pass
        raise InputError(f"A broker is mqtt://HOST[:PORT] or mqtts://HOST[:PORT], not {url!r}.")

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def login(name: str | None = None, beside: Path | None = None) -> tuple[str, str] | None:
    """From the environment; failing that, this name and the password in the file `beside`."""
    password, path = (os.environ.get(f"DISPATCH_MQTT_PASSWORD{end}") for end in ("", "_FILE"))
    if not password and (file := Path(path) if path else beside) and (path or file.exists()):
        try:
            password = file.read_text(encoding="utf-8-sig").strip()
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read the password in {file}: {error}") from None
    if not password:
        return None
    if not (user := os.environ.get("DISPATCH_MQTT_USERNAME") or name):
        raise InputError("There is a password for the broker, but no DISPATCH_MQTT_USERNAME.")
    return user, password


class Connection:
    """It has no thread: messages go to `receive(topic, payload)` during `poll`.

    Nothing is sent again here. What matters is repeated by the agents' own protocol.
    """

    def __init__(
        self,
        url: str,
        account: tuple[str, str] | None,
        topics: Sequence[str] = (),
        receive: Callable[[str, bytes], None] = lambda *_: None,
    ) -> None:
        try:
            from paho.mqtt import client as mqtt
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError("A broker needs the extra: pip install 'dispatch-app[mqtt]'") from None
        self.address, self._topics = Address.of(url), topics
        self.trouble = "it has not answered"  # why it is not connected
        self._refused, self._retry = False, 0.0
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        client.on_connect, client.on_socket_open = self._on_connect, _no_delay
        client.on_message = lambda _, __, message: receive(message.topic, bytes(message.payload))
        if self.address.tls:
            client.tls_set_context(_tls())
        if account:
            client.username_pw_set(*account)
            if not self.address.tls and self.address.host not in LOOPBACK:
                warnings.warn("With mqtt:// the password is sent in the clear.", stacklevel=2)
        client.connect_async(self.address.host, self.address.port)

    @property
    def connected(self) -> bool:
        return self._client.is_connected() and self._client.socket() is not None

    def open(self) -> None:
        """Connect now, or raise InputError."""
        self._dial()
        deadline = time.monotonic() + ANSWER_S
        while not self.connected and self._client.socket() and time.monotonic() < deadline:
            self.poll(0.1)
        if not self.connected:
            self.close()
            raise InputError(f"Cannot reach the broker at {self.address}: {self.trouble}.")

    def poll(self, seconds: float) -> None:
        """Wait at most this long for one message. Raises InputError if retrying cannot help."""
        if self._client.socket():
            self._client.loop(seconds)
        elif time.monotonic() < self._retry:
            time.sleep(min(seconds, RETRY_S))
        else:
            self._dial()
        if self._refused:
            raise InputError(f"The broker at {self.address} refused the login.")

    def publish(self, topic: str, payload: bytes, last: bool = False) -> None:
        """The `last` one waits for the broker's receipt, as hanging up can discard it."""
        if not self.connected:
            return
        sending = self._client.publish(topic, payload, qos=int(last))
        if last:
            deadline = time.monotonic() + ANSWER_S
            while self.connected and time.monotonic() < deadline and not sending.is_published():
                self._client.loop(0.1)

    def close(self) -> None:
        self._client.disconnect()

    def _dial(self) -> None:
        try:
            self._client.reconnect()
            self.trouble = "it did not answer in MQTT 5; check the port, and mqtt:// or mqtts://"
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"The certificate of {self.address} is not trusted ({error.verify_message}). "
                "DISPATCH_MQTT_CA_FILE names the authority that signed it."
            ) from None
        except OSError as error:
            self.trouble = error.strerror or str(error)
        self._retry = time.monotonic() + RETRY_S

    def _on_connect(self, client: Any, _: Any, __: Any, reason: Any, ___: Any) -> None:
        self._refused = reason.value in LOGIN_REFUSED
        self.trouble = str(reason) if reason.is_failure else "it hung up"
        if self._topics and not reason.is_failure:
            client.subscribe([(topic, 0) for topic in self._topics])


def _no_delay(_: Any, __: Any, connection: Any) -> None:
    """Without this, TCP holds each small message back for up to 40 ms."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _tls() -> ssl.SSLContext:
    authority = os.environ.get("DISPATCH_MQTT_CA_FILE") or None
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"Cannot read the certificates in {authority}: {error}") from None
