"""Kernels: where their machine code is kept, and that nobody pays for numba who need not."""

import os
import subprocess
import sys

import numpy as np
import pytest

from dcnep.model.errors import SolveError
from dcnep.physics.compiled import store
from dcnep.physics.heat import HeatNetwork
from dcnep.physics.heat.stepping import heat_steps
from support.heat import random_network

KERNEL = """
from dcnep.physics.compiled import kernel
from own_factor import scaled

@kernel((float, 1))
def scale(values, first, last):
    for index in range(first, last):
        values[index] = scaled(values[index])
"""
CALLEE = "from dcnep.physics.compiled import compiled\n@compiled\ndef scaled(x):\n    {}\n"
USE = """
import numpy, own_kernel
values = numpy.ones(3)
own_kernel.scale.on(values)(1, 3)
print(*values)
"""


def start(script, folder=None, **settings):
    command, env = [sys.executable, "-B", "-c", script], os.environ | settings
    return subprocess.Popen(command, cwd=folder, env=env, stdout=subprocess.PIPE, text=True)


def printed(process):
    text = process.communicate()[0]
    assert process.returncode == 0
    return text.split()


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path / "home"


def test_code_is_made_once_and_again_if_its_file_is_damaged(tmp_path, home):
    assert store.kept(tmp_path, "k", lambda: b"first") == b"first"
    assert store.kept(tmp_path, "k", lambda: b"second") == b"first"
    (file,) = (tmp_path / "__pycache__").iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert store.kept(tmp_path, "k", lambda: b"third") == b"third"
    assert store.kept(tmp_path, "k", lambda: b"fourth") == b"third"
    assert not home.exists()


def test_an_install_that_cannot_be_written_keeps_its_code_in_the_users_cache(tmp_path, home):
    (tmp_path / "__pycache__").touch()  # a file in its place stops root too
    store.kept(tmp_path, "k", lambda: b"first")
    assert store.kept(tmp_path, "k", lambda: b"second") == b"first"
    assert [file.name for file in (home / "dcnep").iterdir()] == ["k.kernel"]


def test_with_no_folder_to_write_the_code_is_made_each_time(tmp_path, home):
    (tmp_path / "__pycache__").touch()
    home.touch()
    assert [store.kept(tmp_path, "k", lambda c=code: c) for code in (b"1", b"2")] == [b"1", b"2"]


def test_the_user_may_choose_the_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    store.kept(tmp_path, "k", lambda: b"code")
    assert list(tmp_path.rglob("*.kernel")) == [tmp_path / "chosen/dcnep/k.kernel"]


def test_arrays_of_another_kind_never_reach_the_machine_code():
    right = [np.zeros((2,) * axes, kind) for kind, axes in heat_steps.layout]
    for wrong in (np.zeros((2, 2), np.float32), np.zeros(2), np.zeros((2, 2)).T):
        with pytest.raises(TypeError, match="C-contiguous"):
            heat_steps.on(*right[:6], wrong, *right[7:])


@pytest.mark.parametrize("loops", [0, 3])
def test_the_heat_step_gives_the_same_as_python_which_checks_every_index(monkeypatch, loops):
    pipes, peak_mw = random_network(np.random.default_rng(0), 12, loops)
    flows = []
    for interpreted in (False, True):
        monkeypatch.setattr(heat_steps, "interpreted", interpreted)
        network = HeatNetwork(pipes)
        for share in (1, 0.4, 0.7):
            flow = network.step(3600, share * peak_mw, 0 * peak_mw, [0], [99], 80, 45, 10)
        assert heat_steps.interpreted == interpreted
        flows.append(np.r_[flow.balancing_mw, flow.served_mw, flow.loss_mw])
    assert flows[1] == pytest.approx(flows[0], abs=1e-9)


@pytest.mark.slow
def test_processes_compile_side_by_side_and_notice_a_change_in_another_file(tmp_path, home):
    (tmp_path / "own_kernel.py").write_text(KERNEL)
    (tmp_path / "own_factor.py").write_text(CALLEE.format("return 2 * x"))
    both = [start(USE, tmp_path), start(USE, tmp_path, NUMBA_DISABLE_JIT="1")]
    assert [printed(each) for each in both] == [["1.0", "2.0", "2.0"]] * 2
    assert len(list((tmp_path / "__pycache__").iterdir())) == 1
    (tmp_path / "own_factor.py").write_text(CALLEE.format("return 3 * x"))
    assert printed(start(USE, tmp_path)) == ["1.0", "3.0", "3.0"]


@pytest.mark.slow
def test_a_kernel_runs_as_python_or_fails_where_it_could_crash(tmp_path, home, monkeypatch):
    source, callee = tmp_path / "own_kernel.py", tmp_path / "own_factor.py"
    source.write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    callee.write_text(CALLEE.format("print(x); return 2 * x"))
    scale, values = __import__("own_kernel").scale, np.array([1.0, -1.0])
    call = scale.on(values)
    with pytest.warns(RuntimeWarning, match="more than the C library"):
        call(0, 1)
    assert list(values) == [2, -1]
    scale.interpreted = False
    source.write_text(KERNEL.replace("float, 1", "complex, 1"))
    with pytest.warns(RuntimeWarning, match="changed since it was imported"):
        call(0, 1)
    scale.interpreted = False
    source.write_text(KERNEL)
    callee.write_text(CALLEE.format("assert x > 0; return x"))
    call(0, 1)
    with pytest.raises(SolveError, match="raised an exception"):
        call(0, 2)


@pytest.mark.slow
def test_a_command_loads_no_compiler_and_a_heat_step_only_the_loader(tmp_path):
    script = """
import contextlib, sys
from dcnep.cli import main
from dcnep.physics.heat import HeatNetwork, Pipes
loaded = lambda: [name in sys.modules for name in ("llvmlite", "numba")]
sys.argv[1:] = "check", "bus9-small"
with contextlib.suppress(SystemExit):
    main()
HeatNetwork(Pipes(0, [], [], [], [], [], [])).step(60, [], [], [], [], 80, 50, 10)  # no heat
print(*loaded())
HeatNetwork(Pipes(2, [0], [1], 1, 1, 0, 0)).step(60, [0, 1], [0, 0], [0], [1], 80, 50, 10)
import pandapower
print(*loaded())
import numba  # as a user's own strategy may
print("scipy.stats" in sys.modules, callable(pandapower.estimation.estimate))
"""
    found = printed(start(script, tmp_path))
    assert found[-6:] == ["False", "False", "True", "False", "False", "True"]


@pytest.mark.slow
def test_a_users_pandapower_keeps_numba_but_compiles_nothing_for_us():
    script = """
import pandapower.networks
from pandapower import auxiliary as a
from dcnep.physics.grid import Grid
net = pandapower.networks.example_simple()
grid = Grid(net)
grid.snapshot((), (), (), grid.load_p_mw, grid.load_q_mvar, *[[0] * len(net.bus)] * 2)
print(a.NUMBA_INSTALLED, len(a.get_values.signatures + a.set_elements_oos.signatures))
"""
    assert printed(start(script)) == ["True", "0"]
