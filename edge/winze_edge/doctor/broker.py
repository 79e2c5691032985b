"""Whether the broker would take the node. Nothing is published, and no will is left."""

import contextlib
import queue
import secrets
import socket
import threading

from winze_edge.doctor.finding import Finding
from winze_shared.mqtt import Address

_CONNACK = b"\x20\x02"
_DISCONNECT = b"\xe0\x00"
_LOGIN_REFUSED = (4, 5)


def greet(address: Address, timeout_s: float = 5.0) -> bytes | OSError:
    """Return the first bytes of the answer to a login, or why there was no connection."""
    answers: queue.Queue[bytes | OSError] = queue.Queue()

    def ask() -> None:
        try:
            with socket.create_connection((address.host, address.port), timeout_s) as connection:
                answers.put(_log_in(connection))
        except OSError as error:
            answers.put(error)

    # Looking a name up has no time limit of its own.
    threading.Thread(target=ask, daemon=True).start()
    try:
        return answers.get(timeout=3 * timeout_s)
    except queue.Empty:
        return TimeoutError("timed out")


def _log_in(connection: socket.socket) -> bytes:
    """Speak MQTT 3.1.1 directly, since paho hides what a server of another kind answers."""
    # A broker drops an earlier client of the same name, so this one is new.
    client = f"winzedoctor{secrets.token_hex(4)}".encode()
    # Version 4, a clean session, and 20 s to keep alive.
    body = b"\x00\x04MQTT\x04\x02\x00\x14" + len(client).to_bytes(2) + client
    answer = b""
    with contextlib.suppress(OSError):
        connection.sendall(bytes((0x10, len(body))) + body)
        while len(answer) < 4 and (more := connection.recv(4 - len(answer))):
            answer += more
        if answer.startswith(_CONNACK):
            connection.sendall(_DISCONNECT)
    return answer


def judge_broker(address: Address, answer: bytes | OSError) -> Finding:
    if isinstance(answer, socket.gaierror):
        found = f"The name {address.host} does not resolve."
        mend = "Check its spelling, or set broker to the server's address in numbers."
    elif isinstance(answer, ConnectionRefusedError):
        found = f"{address} refuses the connection."
        mend = "Start the broker there, let it listen to the network, and check the port number."
    elif isinstance(answer, OSError):
        found = f"{address} cannot be reached ({answer.strerror or answer})."
        mend = "Check the network cable, the address and any firewall."
    elif len(answer) < 4 or not answer.startswith(_CONNACK):
        found = f"What listens at {address} does not answer in plain MQTT."
        mend = "Check the port number; it is usually 1883."
    elif answer[3] in _LOGIN_REFUSED:
        found = f"The broker at {address} refuses the login."
        mend = "A node has no password; set allow_anonymous true for the nodes' listener."
    elif answer[3]:
        found = f"The broker at {address} turns the node away, with MQTT code {answer[3]}."
        mend = "See the broker's log; it must take MQTT 3.1.1."
    else:
        return Finding("ok", "broker", "mqtt", f"The broker at {address} takes the connection.")
    return Finding("problem", "broker", "mqtt", found, mend)
