"""A broker, a logger and a service on the loopback address, for `broker.py` and for the tests."""

import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


def eventually(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"It did not come true within {seconds} s."
        time.sleep(0.02)
    return value


def ask(url, body=None, headers=None):
    """The status and the bytes of an answer."""
    try:
        with build_opener(ProxyHandler({})).open(Request(url, body, headers or {}), timeout=60) as answer:
            return answer.status, answer.read()
    except HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read()


class Broker:
    """Mosquitto on a free port. It keeps its sessions over a restart. `settings` are lines of its configuration."""

    def __init__(self, folder, *settings):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self._settings, self._log = folder / f"{self.port}.conf", folder / f"{self.port}.log"
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "max_queued_messages 100000"]
        lines += ["persistence true", f"persistence_location {folder}/", f"persistence_file {self.port}.db"]
        self._settings.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))

    def url(self, topic, scheme="mqtt"):
        return f"{scheme}://127.0.0.1:{self.port}/{topic}"

    def start(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self._settings], stdout=log, stderr=log)
        eventually(lambda: " running" in self._log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self._log.read_text()
        return self

    def stop(self, *_):
        self.process.terminate()
        self.process.wait()

    __enter__, __exit__ = start, stop


class Logger:
    """Sends messages in their order, each at least once, and keeps those of the topic that it `listens` to."""

    def __init__(self, broker, listens=None, prepare=lambda client: None):
        self.heard, self._sent, self._taken, subscribed = [], 0, [], []
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"logger{id(self)}", clean_session=False)
        client.on_publish = lambda *_: self._taken.append(None)
        client.on_subscribe = lambda *_: subscribed.append(None)
        client.on_message = lambda _, __, message: self.heard.append(json.loads(message.payload))
        client.on_socket_open = lambda _, __, link: link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.reconnect_delay_set(0.1, 0.2)
        client.max_inflight_messages_set(0)
        prepare(client)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        eventually(client.is_connected)
        if listens:
            client.subscribe(listens, qos=1)
            eventually(lambda: subscribed)

    def send(self, topic, messages, retain=False):
        eventually(self._client.is_connected)
        for message in messages:
            self._sent += 1
            self._client.publish(topic, message if isinstance(message, bytes) else json.dumps(message), 1, retain)

    def await_broker(self):
        eventually(lambda: len(self._taken) == self._sent)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()


class Service:
    """A romassim command in a process of its own, answering on a free port."""

    def __init__(self, folder, *arguments, environment=None):
        self._errors = folder / "errors.txt"
        command = [sys.executable, "-m", "romassim", *map(str, arguments), "--port", "0", "--jobs", "1"]
        with self._errors.open("w") as errors:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors, "text": True}
            self.process = subprocess.Popen(command, cwd=folder, env=os.environ | (environment or {}), **pipes)
        found = re.search(r"http\S+", self.process.stdout.readline())
        assert found, self.errors
        self.url = found[0]

    @property
    def errors(self):
        return self._errors.read_text()

    def get(self, path):
        assert self.process.poll() is None, self.errors
        return json.loads(ask(self.url + path)[1])

    def await_health(self, seconds=60, **expected):
        return eventually(lambda: (health := self.get("health")).items() >= expected.items() and health, seconds)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(600) == 0, self.errors

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()


def messages_of(log):
    """A missing reading is left out of its message."""
    rows = log.reset_index(names="time").to_dict("records")
    return [{key: value for key, value in row.items() if value == value} for row in rows]
