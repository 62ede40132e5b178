import os
import pickle
import time

import pytest

from prepcal.models.tracing import caching, internals, machine_code
from prepcal.models.tracing.machine_code import CodeFolder

DAMAGE = {
    "cut short": lambda content: content[: len(content) // 2],
    "empty": lambda content: b"",
    "garbage": lambda content: content[::-1],
    "a block of zeros": lambda content: content[:2000] + bytes(512) + content[2512:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_function_is_compiled_again_and_then_found(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(internals, "_code_folder", lambda: CodeFolder(tmp_path))

    def was_cached():
        source = "def double(x): return 2 * x"
        double = caching.jit_with_key(internals.function_from_source(source, "double", {"__name__": __name__}), "key")
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    assert [was_cached(), was_cached()] == [False, True]
    (file,) = tmp_path.iterdir()
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [was_cached(), was_cached()] == [False, True]


def test_one_functions_file_does_not_pass_for_anothers(tmp_path):
    folder = CodeFolder(tmp_path)
    for name in "ab":
        folder.save(name, pickle.dumps(name))
    first, second = tmp_path.iterdir()
    first.write_bytes(second.read_bytes())
    assert [folder.load(name) for name in "ab"] in (["a", None], [None, "b"])


def test_the_old_and_the_least_recently_used_go_and_other_programs_files_stay(tmp_path, monkeypatch):
    def kept():
        return {name for name in "abcde" if folder._file(name).exists()}

    folder = CodeFolder(tmp_path)
    code = pickle.dumps(bytes(1000))
    (theirs := tmp_path / "string.elemwise-1.py312.1.nbc").write_bytes(bytes(10_000))
    os.utime(theirs, (0, 0))
    for name, days in {"a": 91, "b": 30, "c": 20, "d": 10}.items():
        folder.save(name, code)
        os.utime(folder._file(name), (time.time() - days * 86_400,) * 2)
    assert folder.load("b") and kept() == set("abcd")
    CodeFolder(tmp_path).save("e", code)
    assert kept() == set("bcde")
    monkeypatch.setattr(machine_code, "MOST_BYTES", 3500)
    CodeFolder(tmp_path).save("e", code)
    assert kept() == set("bde") and theirs.exists()
