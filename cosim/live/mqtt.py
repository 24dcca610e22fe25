"""Records from an MQTT broker."""

from __future__ import annotations

import logging
import sqlite3
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from cosim.errors import InputError

DEFAULT_TOPIC = "vehicles/step"
_log = logging.getLogger("cosim")


class Subscriber:
    """Its session lasts at the broker, which so keeps what is published while either of them is down."""

    def __init__(self, url: str, store_id: str, ingest: Callable[[bytes], dict[str, int]]) -> None:
        try:
            parts = urlsplit(url, allow_fragments=False)  # a topic may end in #
            port = parts.port or {"mqtt": 1883, "mqtts": 8883}[parts.scheme]
        except (ValueError, KeyError):
            port = 0
        if not port or not parts.hostname or parts.scheme not in ("mqtt", "mqtts"):
            raise InputError("The broker's address must read mqtt://[USER:PASSWORD@]HOST[:PORT][/TOPIC], or mqtts://.")
        self._topic, self._ingest = unquote(parts.path[1:]) or DEFAULT_TOPIC, ingest
        self.status: dict[str, Any] = {"subscribed": False, "accepted": 0, "refused_messages": 0, "last_error": None}
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, f"cosim-{store_id}", clean_session=False, manual_ack=True
        )
        if parts.username:
            client.username_pw_set(unquote(parts.username), unquote(parts.password or ""))
        if parts.scheme == "mqtts":
            client.tls_set()
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._received
        client.on_connect_fail = client.on_disconnect = self._lost
        client.reconnect_delay_set(1, 5)
        client.connect_async(parts.hostname, port)
        client.loop_start()

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._complain(f"The broker refused the connection: {reason}.")
            return
        try:
            client.subscribe(self._topic, qos=1)
        except ValueError as error:
            self._complain(f"{self._topic!r} is no topic: {error}")

    def _subscribed(self, _client: paho.Client, _data: Any, _number: int, reasons: Any, _properties: Any) -> None:
        self.status["subscribed"] = not reasons[0].is_failure
        if reasons[0].is_failure:
            self._complain(f"The broker refused the topic {self._topic!r}: {reasons[0]}.")

    def _lost(self, *_: Any) -> None:
        if self.status["subscribed"] or not self.status["last_error"]:
            self._complain("The broker cannot be reached. Trying again.")
        self.status["subscribed"] = False

    def _received(self, client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        try:
            self.status["accepted"] += self._ingest(bytes(message.payload))["accepted"]
        except InputError as error:
            self.status["refused_messages"] += 1
            self._complain(str(error))
        except sqlite3.Error as error:  # unacknowledged, the broker will send it again
            self._complain(f"The store failed: {error}.")
            return
        client.ack(message.mid, message.qos)

    def _complain(self, problem: str) -> None:
        if problem != self.status["last_error"]:
            _log.warning("MQTT: %s", problem)
        self.status["last_error"] = problem
