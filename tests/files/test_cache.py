import numpy as np
import pytest

from cosim.files import cache


@pytest.fixture
def made(tmp_path, monkeypatch):
    """`made(*key)` says whether the arrays had to be made."""
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))

    def ask(*key):
        calls = []
        found = cache.cached_arrays(
            "kind", key, lambda: calls.append(1) or {"a": np.arange(1000), "b": np.array(["ä"])}
        )
        assert (found["a"].tolist(), found["b"].tolist()) == (list(range(1000)), ["ä"])
        return bool(calls)

    return ask


def test_a_file_counts_by_its_contents_and_parts_do_not_run_together(made, tmp_path):
    for name, text, expected in (("a", "one", True), ("b", "one", False), ("a", "two", True)):
        (tmp_path / name).write_text(text)
        assert made(tmp_path / name) == expected
    assert [made("ab", "c"), made("a", "bc"), made("ab", "c")] == [True, True, False]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:4000] + b"?" + data[4001:]]
)
def test_a_damaged_entry_is_made_anew(made, tmp_path, damage):
    made("key")
    (entry,) = tmp_path.rglob("*.npz")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [made("key"), made("key")] == [True, False]


def test_the_cache_stays_within_its_size(made, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES_PER_KIND", 20_000)
    assert all(made(key) for key in "abcde")
    assert len(list(tmp_path.rglob("*.npz"))) == 2


def test_a_cache_that_cannot_be_written_only_costs_time(made, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert [made("key"), made("key")] == [True, True]
