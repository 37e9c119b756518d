"""Each `load` imports a small package afresh, as a new process would."""

import errno
import importlib
import io
import os
import subprocess
import sys
import tempfile
import time

import numba
import pytest
from numba.core import event

from commonwatt.core import kernel_cache

SOURCES = {
    "rates": """
import numpy as np
VAT = 0.25
FEE = 2.0
STEPS = np.zeros(2000)
UNUSED = 1
""",
    "helpers": """
from typing import NamedTuple
from commonwatt.core.kernels import kernel
from rates import STEPS, VAT

class Tariff(NamedTuple):
    buy: float
    sell: float

@kernel
def gross(net, times=1):
    return times * net * (1 + VAT) + STEPS[1000]
""",
    "bills": """
import rates
from commonwatt.core.kernels import kernel
from helpers import gross

@kernel
def due(kwh, tariff):
    return gross(kwh * tariff.buy) + rates.FEE
""",
}
DUE = 8 * 0.5 * 1.25 + 2


class Package:
    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text, "utf-8")

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new), "utf-8")

    def forget(self):
        for name in SOURCES:
            sys.modules.pop(name, None)

    def load(self):
        """Give a function that gives the amount due, and whether that took compiling."""
        self.forget()
        bills, helpers = map(importlib.import_module, ("bills", "helpers"))

        def run(kwh=8.0):
            with event.install_recorder("numba:compile") as compiles:
                return bills.due(kwh, helpers.Tariff(buy=0.5, sell=0.125)), bool(compiles.buffer)

        return run

    def run(self):
        return self.load()()

    @property
    def files(self):
        return sorted(self.folder.glob("cache/*/*"))


@pytest.fixture
def package(tmp_path, monkeypatch):
    made = Package(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    yield made
    made.forget()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "old", "new", "due"),
    [
        ("bills", "+ rates", "- rates", 3),
        ("helpers", "1 + VAT", "2 + VAT", 11),
        ("helpers", "times=1", "times=2", 12),
        ("helpers", "buy: float\n    sell", "sell: float\n    buy", DUE),
        ("helpers", "import kernel", "import bare_kernel as kernel", DUE),
        ("rates", "VAT = 0.25", "VAT = 0.75", 9),
        ("rates", "FEE = 2.0", "FEE = 3.0", 8),
        ("rates", "UNUSED = 1", "STEPS[1000] = 5", 12),
    ],
)
def test_a_change_to_what_a_kernel_uses_compiles_it_again(package, module, old, new, due):
    assert package.run() == (DUE, True)
    package.edit(module, old, new)
    assert package.run() == (due, True)
    assert package.run() == (due, False)


def test_other_changes_do_not(package):
    package.run()
    package.edit("rates", "UNUSED = 1", "UNUSED = 2")
    package.edit("bills", "@kernel", "# Moved down a line.\n@kernel")
    assert package.run() == (DUE, False)


def test_another_numba_compiles_again(package, monkeypatch):
    package.run()
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert package.run() == (DUE, True)


def test_a_process_from_before_an_upgrade_leaves_no_stale_code(package):
    old = package.load()
    package.edit("helpers", "1 + VAT", "2 + VAT")
    assert old() == (DUE, True)
    assert package.run() == (11, True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:1000] + bytes([data[1000] ^ 1]) + data[1001:],
    ],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_file_is_replaced(package, damage):
    package.run()
    (file,) = package.files
    file.write_bytes(damage(file.read_bytes()))
    assert package.run() == (DUE, True)
    assert package.run() == (DUE, False)


def test_a_file_that_cannot_be_opened_or_replaced_is_left(package):
    package.run()
    (file,) = package.files
    file.unlink()
    file.mkdir()
    assert package.run() == (DUE, True)
    assert package.files == [file]


def test_a_full_disk_keeps_nothing(package, monkeypatch):
    class Full(io.FileIO):
        def write(self, data):
            super().write(data[:100])
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(kernel_cache, "open", Full, raising=False)
    assert package.run() == (DUE, True)
    assert package.files == []


def test_no_folder_need_be_writable(package, monkeypatch):
    def refuse(*arguments, **named):
        raise OSError(errno.EROFS, "Read-only file system")

    # Permissions would stop neither root nor Windows.
    monkeypatch.setattr(os, "makedirs", refuse)
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert package.run() == (DUE, True)
    assert not list(package.folder.rglob("*.nbc"))


def test_stale_files_do_not_pile_up(package):
    package.run()
    (file,) = package.files
    recent, *old = (file.with_name(name) for name in ("recent.nbc", "gone.nbc", "gone.nbi"))
    module = file.with_name("bills.pyc")
    for path in (recent, module, *old):
        path.touch()
    for path in (module, *old):
        os.utime(path, (time.time() - 31 * 24 * 3600,) * 2)
    package.edit("rates", "FEE = 2.0", "FEE = 3.0")
    package.run()
    assert set(package.files) == {file, recent, module}


def start(script, *arguments, folder):
    return subprocess.Popen(
        [sys.executable, "-c", script, *arguments],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )


@pytest.mark.slow
def test_processes_that_compile_at_once_keep_each_others_work(package):
    script = """
import sys, bills, helpers
print(flush=True)
input()
print(bills.due(eval(sys.argv[1]), helpers.Tariff(0.5, 0.125)))
"""
    processes = [start(script, kwh, folder=package.folder) for kwh in ("8", "8.0", "8.0")]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    assert [float(process.communicate()[0]) for process in processes] == [DUE] * 3
    run = package.load()
    assert run(8) == run(8.0) == (DUE, False)
    assert len(package.files) == 2


@pytest.mark.slow
def test_the_key_of_each_of_our_kernels_is_the_same_in_every_process(tmp_path):
    script = """
import gc, commonwatt as cw
from commonwatt.core.kernel_cache import KernelCache
cw.compare, cw.catalogue()
caches = [each for each in gc.get_objects() if type(each) is KernelCache]
print(*sorted(cache._checksum(b"").hex() for cache in caches))
"""
    processes = [start(script, folder=tmp_path) for _ in range(2)]
    one, other = (process.communicate()[0].split() for process in processes)
    assert len(one) > 50
    assert one == other
