"""What a service answers, to whom, and within which limits."""

import base64
import io
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import rods
from PIL import Image
from service import plant

import romassim as ra
from romassim.core.errors import InputError
from romassim.service import mirror
from romassim.service.web import quotas
from romassim.service.web.listener import Listener, check_access

PLAN = {"time": [60, 70, 100], "T_end": [20, 40, 40]}
TOKEN = "a-secret-of-the-tests"


@pytest.fixture(scope="module")
def service():
    with plant.serving() as running:
        running.feed(plant.log())
        yield running


def followed(method=None):
    tracker = ra.Tracker(plant.model(), method, jobs=1)
    return tracker, [tracker.update(time, row) for time, row in plant.log().iterrows()][-1]


def test_before_the_first_reading():
    with plant.serving() as service:
        assert [service.ask(path)[0] for path in ("", "health", "metrics", "page/state")] == [200] * 4
        assert service.ask("estimate")[0] == service.ask("forecast", PLAN)[0] == 503


def test_the_estimate_is_a_trackers(service):
    assert service.ask("estimate") == (200, followed()[1].to_dict())
    assert service.ask("health")[1].items() >= {"status": "ok", "cycles": 60, "time": 59, "late": 0}.items()
    assert (service.ask("other")[0], service.ask("forecast")[0]) == (404, 405)


@pytest.mark.parametrize(
    "body",
    [
        PLAN,
        {"plan": [{"time": time, "end": value} for time, value in zip(*PLAN.values(), strict=True)]},
        b"time,T_end\n60,20\n70,40\n100,40",
        b"\xef\xbb\xbftime (s);T_end\r\n60;20,0\r\n70;40,0\r\n100;40,0\r\n",
    ],
)
def test_a_forecast_is_that_of_the_library(body, service):
    run = ra.forecast(service.tracker, pd.DataFrame(PLAN))
    status, answer = service.ask("forecast", body)
    assert (status, answer["from"], answer["watch"]) == (200, 59, ra.summary(run)["watch"])
    assert (answer["watch"][plant.ODD]["probability"], answer["watch"]["peak"]["probability"]) == (1, 0)
    assert answer["trajectory"]["watch"]["peak"]["upper"] == run["watch_upper"].sel(watch="peak").values.tolist()
    assert answer["trajectory"]["time"][-1] == 100


def test_a_dated_plan():
    with plant.serving() as service:
        service.feed(plant.log().set_axis(pd.date_range("2024-01-01 12:00", periods=60, freq="s", tz="UTC")))
        _, answer = service.ask("forecast", {"time": ["2024-01-01T13:01:10+01:00"], "end": 25})
        assert answer["trajectory"]["time"][-1] == 70


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "A plan is CSV"),
        (b"\xff\xfe", 400, "not UTF-8"),
        (b"hello", 400, "The plan"),
        (b"{", 400, "not valid JSON"),
        (b"[" * 100_000, 400, "not valid JSON"),
        (b'{"time": [70], "end": [1], "end": [2]}', 400, "twice"),
        ([1], 400, "A plan is CSV"),
        ({"time": [], "end": []}, 400, "no rows"),
        ({"time": [70, 80], "end": [1]}, 400, "2 times, and 1 values"),
        ({"time": [70], "end": [[1]]}, 400, "must hold numbers"),
        ({"time": [70], "end": ["hot"]}, 400, "must hold numbers"),
        ({"time": [70], "edn": [1]}, 400, "does not know"),
        ({"time": [None], "end": [1]}, 400, "neither a number nor a date"),
        ({"time": [70, "2024-01-01"], "end": [1, 1]}, 400, "of one kind"),
        ({"time": [10], "end": [1]}, 400, "stands at 59 s"),
        ({"time": [1e6], "end": [1]}, 400, "at most 20,000 steps"),
        ({"time": list(range(60, 10_100)), "end": 20}, 400, "at most 10,000"),
        (b" " * (2**20 + 1), 413, "at most 1,048,576 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_plan_is_refused_with_its_cause(body, status, cause, service):
    found, answer = service.ask("forecast", body)
    assert found == status
    assert cause in answer["error"]


def test_metrics_keep_names_as_text(service):
    label = r'\w+="(?:[^"\\\n]|\\["\\n])*"'
    lines = [line for line in service.ask("metrics")[1].decode().splitlines() if not line.startswith("# ")]
    samples = dict(re.fullmatch(rf"(\w+(?:{{{label}(?:,{label})*}})?) (\S+)", line).groups() for line in lines)
    line, escaped = service.ask("estimate")[1], r"<script>alert(1)</script>\"\\"
    assert len(samples) == len(lines)
    assert float(samples[f'romassim_watch{{name="{escaped}",value="upper"}}']) == line["watch"][plant.ODD]["upper"]
    assert samples[f'romassim_watch_limit{{name="{escaped}",side="above"}}'] == "26"
    assert samples[f'romassim_set_aside_total{{name="s{escaped}",reason="spike"}}'] == "1"
    assert samples["romassim_cycles_total"] == "60"


@pytest.mark.parametrize("method", ["enkf", pytest.param("pbdw-kf", marks=pytest.mark.slow)])
def test_no_request_changes_the_run(method):
    with plant.serving(method=method) as service:
        service.feed(plant.log().iloc[:40])
        assert [service.ask(*each)[0] for each in [("forecast", PLAN), ("page/field",), ("page/warnings",)]] == [
            200
        ] * 3
        service.feed(plant.log().iloc[40:])
        assert service.ask("estimate")[1] == followed(method)[1].to_dict()


def test_the_picture_is_of_the_estimates_field(service, monkeypatch):
    monkeypatch.setattr(mirror.FieldPicture, "png", lambda _, estimate, __: estimate.field())
    field = mirror.Mirror(plant.model(), service.tracker).picture(service.board.latest, False)
    for key in ("mean", "std"):
        np.testing.assert_allclose(field[key], followed()[1].field()[key], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "steady"), [(2, False), (3, False), (2, True)])
def test_bodies_are_drawn(dim, steady):
    from report import subjects

    with plant.serving(subjects.model(dim, steady)) as service:
        service.feed(subjects.truth(dim, steady).log)
        wide, narrow = (Image.open(io.BytesIO(service.ask(f"page/field{form}")[1])) for form in ("", "?narrow"))
        assert wide.width > narrow.width
        assert len(wide.getcolors(10**6)) > 200
        assert isinstance(service.ask("page/warnings")[1], list)


def test_the_filter_goes_on_while_forecasts_are_stuck(monkeypatch):
    is_released = threading.Event()
    monkeypatch.setattr(mirror, "answer_to", lambda *_: {"waited": is_released.wait(30)})
    with plant.serving() as service, ThreadPoolExecutor(5) as clients:
        service.feed(plant.log().iloc[:10])
        asked = [clients.submit(service.ask, "forecast", PLAN) for _ in range(quotas.FORECASTS + 1)]
        plant.local.eventually(lambda: any(each.done() for each in asked))
        service.feed(plant.log().iloc[10:])
        assert service.ask("estimate")[1]["time"] == 59
        is_released.set()
        assert sorted(each.result()[0] for each in asked) == [200] * quotas.FORECASTS + [429]


def test_slow_clients_are_limited_and_sent_away(service, monkeypatch):
    monkeypatch.setattr(quotas, "CLIENTS", 3)
    monkeypatch.setattr(quotas, "REQUEST_SECONDS", 1.0)
    with ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", service.port), 30)) for _ in range(4)]
        clients[1].sendall(b"GET /estimate HT")
        clients[2].sendall(b"POST /forecast HTTP/1.1\r\nHost: localhost\r\nContent-Length: 50\r\n\r\n{")
        assert [client.recv(12) for client in clients] == [b"", b"", b"HTTP/1.1 408", b"HTTP/1.1 503"]
    assert service.ask("estimate")[0] == 200


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1"])
def test_another_address_needs_a_token(host):
    with pytest.raises(InputError, match="needs a token"):
        check_access(host, None)
    check_access(host, TOKEN)


@pytest.mark.parametrize(("host", "token", "cause"), [("", None, "takes an address"), ("::1", "short", "at least 16")])
def test_a_bad_host_or_token(host, token, cause):
    with pytest.raises(InputError, match=cause):
        check_access(host, token)


def test_a_taken_port(service):
    with pytest.raises(InputError, match="Choose another with --port"):
        Listener("localhost", service.port)


def test_a_token_guards_every_path(monkeypatch):
    monkeypatch.setenv("ROMASSIM_TOKEN", TOKEN)
    with plant.serving(rods.model()) as service:
        for path in ("", "estimate", "forecast", "metrics", "health", "page/state", "live.js", "other"):
            assert service.ask(path)[0] == 401
        basic = base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
        offers = [f"Bearer {TOKEN}", f"Basic {basic}", f"Bearer {TOKEN}x", "Basic é", "Bearer é", TOKEN]
        statuses = [service.ask("health", headers={"Authorization": offer})[0] for offer in offers]
        assert statuses == [200, 200, 401, 401, 401, 401]


def test_other_sites_pages_are_refused(service):
    assert service.ask("estimate", headers={"Host": "other.invalid"})[0] == 403
    assert service.ask("forecast", PLAN, {"Origin": "http://other.invalid"})[0] == 403
    assert service.ask("forecast", PLAN, {"Origin": service.url.rstrip("/")})[0] == 200
