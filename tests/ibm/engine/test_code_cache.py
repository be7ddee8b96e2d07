"""Whatever has happened to the cache, the answer is right, and the next time it is loaded again."""

import errno
import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest

from ibm.engine import code_cache

SOURCE = """
from ibm.engine.compiling import {name}

@{name}
def triple(x):
    return 3 * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TRAITLEAP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(code_cache, "_cache_folder", code_cache._cache_folder.__wrapped__)
    return tmp_path / "cache"


@pytest.fixture(params=["entry", "routine"])
def is_loaded(request, cache, tmp_path, monkeypatch):
    """Imports a function as a new process would, checks its answer, and tells whether it came from the cache."""
    name = request.param

    def written():
        (path := tmp_path / "tripling.py").write_text(SOURCE.format(name=name))
        spec = importlib.util.spec_from_file_location("tripling", path)
        monkeypatch.setitem(sys.modules, "tripling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert module.triple(2.5) == 7.5
        return bool(module.triple.stats.cache_hits)

    return written


def test_damaged_code_is_compiled_afresh(is_loaded, cache):
    assert not is_loaded() and is_loaded()
    (path,) = (path for path in cache.rglob("*") if path.is_file())
    whole = path.read_bytes()
    flipped = [whole[:k] + bytes([whole[k] ^ 4]) + whole[k + 1 :] for k in np.linspace(0, len(whole) - 1, 4, dtype=int)]
    for damaged in (b"", whole[: len(whole) // 2], bytes(len(whole)), *flipped):
        path.write_bytes(damaged)
        assert not is_loaded() and is_loaded()


def test_a_full_cache_is_done_without(is_loaded, cache, monkeypatch):
    def fill(path, content, write=Path.write_bytes):
        write(path, content[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert not is_loaded() and not is_loaded()
    assert not [path for path in cache.rglob("*") if path.is_file()]


def test_a_cache_that_cannot_be_made_is_done_without(is_loaded, cache):
    cache.write_text("a file")
    assert not is_loaded() and not is_loaded()


def test_an_edit_to_a_neighbouring_file_compiles_afresh(cache, tmp_path):
    before = code_cache._cache_folder(tmp_path)
    (tmp_path / "callee.py").write_text("RATE = 2")
    assert code_cache._cache_folder(tmp_path) != before


def test_an_edit_to_a_callee_in_another_folder_compiles_afresh(cache, tmp_path, monkeypatch):
    def imported(name, body, imports=""):
        (path := tmp_path / name / f"{name}.py").parent.mkdir(exist_ok=True)
        path.write_text(f"from ibm.engine.compiling import routine\n{imports}\n@routine\ndef f(x):\n    return {body}")
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.f

    for factor in (2, 30):
        imported("callee", f"{factor} * x")
        assert imported("caller", "g(x) + 1", "from callee import f as g")(1) == factor + 1
