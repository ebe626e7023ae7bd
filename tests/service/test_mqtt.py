"""Against Mosquitto, which each test starts on a free port of the loopback address."""

import shutil
import subprocess
import sys
import threading
from collections import Counter
from contextlib import closing

import pytest
import rods
from service import plant
from service.plant import local

import romassim as ra
from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.service.mqtt import publisher
from romassim.service.mqtt.address import Address, Credentials
from romassim.service.mqtt.inbox import Inbox
from romassim.service.mqtt.messages import MessageRows
from romassim.service.mqtt.subscriber import Subscriber

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not local.MOSQUITTO, reason="mosquitto is not installed")]
PASSWORD = "hunter2-of-the-tests"


def subscriber(broker, inbox, dropped, scheme="mqtt"):
    address = Address.parse(broker.url("readings", scheme))
    rows = MessageRows(ra.Tracker(rods.model()).loop.channels, LogSettings(), print)
    rows.resume(inbox.last_lines, None, None)
    return Subscriber(address, Credentials.from_environment(address), rows, inbox, dropped, print)


def test_a_message_that_cannot_be_saved_is_not_acknowledged(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with local.Broker(tmp_path) as broker, local.Logger(broker) as logger:
        with closing(Inbox(tmp_path, b"h\n")) as inbox, subscriber(broker, inbox, Counter()) as first:
            local.eventually(lambda: first.is_subscribed)
            with monkeypatch.context() as patch:
                patch.setattr("romassim.service.mqtt.inbox.write_all", full_disk)
                logger.send("readings", [{"time": 1, "a": 21}])
                with pytest.raises(InputError, match="No space left"):
                    local.eventually(first.check, 20)
        with closing(Inbox(tmp_path, b"h\n")) as inbox, subscriber(broker, inbox, Counter()):
            local.eventually(lambda: inbox.has_rows)
            assert inbox.read(0) == b"h\n1.0,21.0,,,,\n"


def test_a_retained_message_does_not_overtake_the_session(tmp_path):
    with local.Broker(tmp_path) as broker, local.Logger(broker) as logger:
        dropped = Counter()
        for times in ([0], range(1, 60)):
            logger.send("readings", [{"time": time, "a": 20} for time in times], retain=True)
            logger.await_broker()
            with closing(Inbox(tmp_path, b"h\n")) as inbox, subscriber(broker, inbox, dropped):
                local.eventually(lambda: f"\n{times[-1]}.0," in (tmp_path / "messages.csv").read_text())  # noqa: B023
    assert (len((tmp_path / "messages.csv").read_text().splitlines()), dropped["late"]) == (61, 0)


def test_estimates_wait_for_a_broker_within_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "MOST_WAITING_BYTES", 10)
    broker, is_told = local.Broker(tmp_path), threading.Event()
    address = Address.parse(broker.url("estimates"))
    link = publisher.Publisher(address, Credentials.from_environment(address), lambda _: is_told.set())
    for number in range(10, 30):
        link.send(str(number))
    with broker, local.Logger(broker, "estimates") as listener, link:
        local.eventually(lambda: len(listener.heard) == 5)
    assert (listener.heard, link.dropped, is_told.is_set()) == ([25, 26, 27, 28, 29], 15, True)


@pytest.fixture
def guarded(tmp_path):
    """A broker that needs TLS and a password, and the environment for it."""
    if not shutil.which("openssl") or not shutil.which("mosquitto_passwd"):
        pytest.skip("openssl or mosquitto_passwd is not on the PATH")
    cert, key, users = (str(tmp_path / name) for name in ("cert.pem", "key.pem", "users"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "twin", PASSWORD], check=True)
    settings = [f"cafile {cert}", f"certfile {cert}", f"keyfile {key}", "require_certificate true"]
    secrets = {"USERNAME": "twin", "PASSWORD": PASSWORD, "CA": cert, "CERT": cert, "KEY": key}
    with local.Broker(tmp_path, *settings, f"password_file {users}") as broker:
        yield broker, {f"ROMASSIM_MQTT_{name}": value for name, value in secrets.items()}


@pytest.mark.parametrize(
    ("name", "value", "cause"), [("PASSWORD", "wrong", "Not authorized"), ("CA", "", "not trusted")]
)
def test_wrong_credentials_are_an_error(name, value, cause, guarded, monkeypatch):
    broker, environment = guarded
    for key, each in (environment | {f"ROMASSIM_MQTT_{name}": value}).items():
        monkeypatch.setenv(key, each)
    with closing(Inbox(None, b"h\n")) as inbox, subscriber(broker, inbox, Counter(), "mqtts") as link:  # noqa: SIM117
        with pytest.raises(InputError, match=cause):
            local.eventually(link.check, 20)


def test_from_readings_to_published_estimates_over_tls(guarded, tmp_path):
    broker, environment = guarded

    def log_in(client):
        client.tls_set(*(environment[f"ROMASSIM_MQTT_{name}"] for name in ("CA", "CERT", "KEY")))
        client.username_pw_set("twin", PASSWORD)

    rods.model().save(tmp_path / "model.nc")
    log = rods.twin(30).log.round(3)
    messages = local.messages_of(log.set_axis(log.index + 1000))
    source, options = broker.url("plant/#", "mqtts"), ("--set", "log.zero=1000", "--checkpoint", "saved")
    command = ("serve", "model.nc", source, "--publish", broker.url("estimates", "mqtts"), *options)
    with (
        local.Logger(broker, "estimates", log_in) as logger,
        local.Service(tmp_path, *command, environment=environment) as service,
    ):
        service.await_health(status="ok")
        logger.send("plant/rod", [*messages[:20], messages[7], b"{oops", {"time": 1003.5, "a": 9}, *messages[20:]])
        service.await_health(cycles=30, late=1, repeated=1, malformed=1)
        local.eventually(lambda: len(logger.heard) == 30)
        logger.send("plant/rod", [{"time": 1000.5, "a": 9}] * 20)
        assert "late or malformed" in service.await_health(late=21, status="degraded")["faults"][0]
        shown = b"".join(local.ask(service.url + path)[1] for path in ("metrics", "health", "page/state"))
        service.stop()
    tracker = ra.Tracker(rods.model(), jobs=1)
    assert logger.heard == [tracker.update(time, row).to_dict() for time, row in log.iterrows()]
    stored = b"".join(path.read_bytes() for path in (tmp_path / "saved").iterdir())
    assert PASSWORD.encode() not in shown + stored + service.errors.encode()


def test_kills_and_a_restart_of_the_broker_change_no_bit():
    sizes = ["--rate", "200", "--seconds", "3", "--kills", "2", "--restarts", "2"]
    done = subprocess.run([sys.executable, plant.BENCHMARKS / "broker.py", *sizes], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "in 600 cycles: all" in done.stdout
