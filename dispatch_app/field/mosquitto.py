"""A Mosquitto set-up under which each agent has a login, and can use only its own topics."""

from __future__ import annotations

import getpass
import hashlib
import secrets
from base64 import b64encode
from collections.abc import Sequence

from dispatch_app.field import messages
from dispatch_app.field.broker import LOOPBACK, Address
from dispatch_app.field.files import AgentFile
from grids.errors import InputError

ITERATIONS = 101  # Mosquitto's own; the passwords are random and long
LEAST_PACKET_BYTES = 4_000_000


def set_up(agents: Sequence[AgentFile], listen: Address) -> dict[str, str]:
    """The texts of the broker's files and of the passwords, by path. They suit later runs too."""
    if not listen.tls and listen.host not in LOOPBACK:
        raise InputError("A broker that listens beyond this machine needs TLS: use mqtts://.")
    passwords = {user: secrets.token_urlsafe(24) for user in (*(a.id for a in agents), "monitor")}
    slots = max((len(k.value) for agent in agents for k in agent.problem.links), default=0)
    settings = [
        f"# Format {messages.FORMAT}. Start it in this folder: mosquitto -c mosquitto.conf",
        f"user {getpass.getuser()}",  # or, started by root, it could not read its own files
        "allow_anonymous false",
        "password_file passwords",
        "acl_file acl",
        "set_tcp_nodelay true",
        f"max_packet_size {max(LEAST_PACKET_BYTES, 2 * messages.most_bytes(slots))}",
        f"listener {listen.port} {listen.host}",
        *(["certfile server.crt", "keyfile server.key"] if listen.tls else []),
    ]
    access = ["user monitor", f"topic read {messages.status_topic('+', '+')}"]
    for agent in agents:
        access += ["", f"user {agent.id}", f"topic write {messages.status_topic('+', agent.id)}"]
        for other in (other for other in agent.ids.values() if other != agent.id):
            access.append(f"topic write {messages.link_topic('+', agent.id, other)}")
            access.append(f"topic read {messages.link_topic('+', other, agent.id)}")
    files = {
        "broker/mosquitto.conf": settings,
        "broker/acl": access,
        "broker/passwords": [f"{user}:{_hashed(word)}" for user, word in passwords.items()],
        **{f"{user}.password": [word] for user, word in passwords.items()},
    }
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _hashed(password: str) -> str:
    """As mosquitto_passwd writes it."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, ITERATIONS)
    return f"$7${ITERATIONS}${b64encode(salt).decode()}${b64encode(digest).decode()}"
