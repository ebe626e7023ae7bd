"""A kernel works whatever state its cache is in."""

import errno
import importlib
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from romassim.core.compiling import kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="needs Numba")
SOURCE = """
from numba import njit

@njit("f8(f8)", cache=True)
def doubled(x):
    return 2 * x

@njit(cache=True)
def odd(x):
    return doubled(x) + 1
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    (tmp_path / "small_kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    yield tmp_path / "cache"
    del sys.modules["small_kernels"]


def comes_from_the_cache(imported_before=False):
    """Run the kernel as a new process would."""
    sys.modules.pop("small_kernels", None)
    if imported_before:
        importlib.import_module("small_kernels")
    odd = kernel.__wrapped__("small_kernels", "odd")
    assert odd(3.0) == 7
    return bool(odd.stats.cache_hits)


def with_zeroed_code(content):
    start = len(content) // 8
    return content[:start] + bytes(400) + content[start + 400 :]


def test_a_damaged_cache_is_compiled_again_and_mended(cache):
    assert not comes_from_the_cache()
    for pattern, damage in (("*.nb?", lambda _: b""), ("*.nbi", lambda old: old[:40]), ("*.nbc", with_zeroed_code)):
        for path in cache.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert not comes_from_the_cache()
        assert comes_from_the_cache()
    next(cache.rglob("*odd*.nbi")).write_bytes(b"")
    assert not comes_from_the_cache(imported_before=True)


def test_a_cache_on_a_full_disk_is_done_without(cache, monkeypatch):
    def full(files, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert not comes_from_the_cache()
    assert not list(cache.rglob("*.nb?"))
