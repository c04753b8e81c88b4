"""Whatever happens to numba's cache, a kernel gives the right answer."""

import importlib
import struct
import sys
import types

import pytest
from numba.core import caching, config

from cosim.base.compiled import compiled

FACTOR = 1234.5


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def kernel(tmp_path, cache, monkeypatch):
    """Gives a kernel as a new process would have it: with nothing compiled in memory."""

    def load(factor=FACTOR):
        path, source = tmp_path / "scaling.py", f"def scale(x):\n    return {factor} * x\n"
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        monkeypatch.setitem(sys.modules, "scaling", module := types.ModuleType("scaling"))
        exec(compile(source, path, "exec"), vars(module))
        return compiled(module.scale)

    return load


def fill_the_disk(patch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    patch.setattr(caching.IndexDataCacheFile, "_save_data", fail)


def with_other_factor(content):
    old, new = struct.pack("d", FACTOR), struct.pack("d", 2 * FACTOR)
    assert old in content
    return content.replace(old, new)


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-9]),
        ("nbc", lambda content: bytes(len(content))),
        ("nbc", with_other_factor),
    ],
)
def test_a_damaged_cache_is_made_anew(kernel, cache, suffix, damage):
    kernel()(2.0)
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        scale = kernel()
        assert (scale(2.0), scale.stats.cache_hits.total()) == (2 * FACTOR, hits)


def test_a_full_disk_neither_stops_a_kernel_nor_brings_back_its_earlier_version(kernel):
    kernel()(2.0)
    with pytest.MonkeyPatch.context() as patch:
        fill_the_disk(patch)
        assert kernel(3.0)(2.0) == 6
    assert kernel(3.0)(2.0) == 6


@pytest.mark.parametrize("call", ["scale", "scaling.scale"])
def test_a_kernel_follows_a_change_in_one_of_another_file(kernel, tmp_path, monkeypatch, call):
    path, source = tmp_path / "doubling.py", f"def double(x):\n    return 2 * {call}(x)\n"
    path.write_text(source)
    for factor, hits in [(FACTOR, 0), (FACTOR, 1), (3.0, 0)]:
        scale, scaling = kernel(factor), sys.modules["scaling"]
        vars(scaling).update(scale=scale, compiled=compiled)
        monkeypatch.setitem(sys.modules, "doubling", module := types.ModuleType("doubling"))
        vars(module).update({"scale": scale} if call == "scale" else {"scaling": scaling})
        exec(compile(source, path, "exec"), vars(module))
        double = compiled(module.double)
        assert (double(1.0), double.stats.cache_hits.total()) == (2 * factor, hits)


def test_a_kernel_follows_a_change_in_what_extends_numba(cache, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "user.py").write_text("from taught import scale\ndef use(x): return scale(x)\n")
    for factor in (2.0, 3.0):
        lines = f"@extending.register_jitable\ndef scale(x): return {factor} * x\n"
        (tmp_path / "taught.py").write_text(f"from numba import extending\n{lines}")
        importlib.invalidate_caches()
        try:
            assert compiled(importlib.import_module("user").use)(1.0) == factor
        finally:
            del sys.modules["user"], sys.modules["taught"]


def test_a_kernel_runs_with_no_folder_for_a_cache(kernel, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert kernel()(2.0) == 2 * FACTOR


def test_constants_do_not_compile_a_kernel_again(cache):
    @compiled
    def shifted(x, by, is_on):
        return x + by * is_on

    @compiled
    def thrice(x, by):
        return shifted(x, 1, True) + shifted(x, by=2, is_on=False) + shifted(x, by, by > 0)

    assert (thrice(10, 5), len(shifted.signatures)) == (11 + 10 + 15, 1)


def test_python_can_call_a_private_kernel_that_another_kernel_called_first(cache):
    @compiled
    def _ratio(x, y):
        return x / y

    @compiled
    def inverse(x):
        return _ratio(1.0, x)

    assert (inverse(4.0), inverse(0.0), _ratio.signatures) == (0.25, float("inf"), [])
    assert _ratio(3.0, 2.0) == 1.5
