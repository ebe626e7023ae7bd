import pytest

from romassim.report import views


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(views, "_PIXELS", 20_000)
