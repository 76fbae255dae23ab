"""What is compiled, when, and how the cache keeps it."""

import os
import shutil
import signal
import sysconfig
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from numba import njit
from numba.core.datamodel import default_manager

import fastsemucb as fs
import fastsemucb_kernels
from fastsemucb._names import POLICIES
from fastsemucb_kernels.bandit.steps import choose_top
from fastsemucb_kernels.graph.sparse import fill_residuals, new_graph
from fastsemucb_kernels.runtime import assumptions, cache, linking
from worlds import python

IMPORT = """
import numpy as np
from fastsemucb_kernels.graph.sparse import fill_residuals, new_graph
"""
CALL = """
fill_residuals(new_graph(np.arange(2), 2), *np.zeros((3, 2, 2)))
print(sum(fill_residuals.stats.cache_hits.values()))
"""
EDIT = """
with open("own/fastsemucb_kernels/runtime/vectors.py", "a") as stream:
    stream.write("# edited\\n")
"""


@pytest.fixture
def hits(tmp_path):
    """Whether a process finds a kernel in the cache, with a copy of the package to change."""
    source = Path(fastsemucb_kernels.__file__).parent
    shutil.copytree(source, "own/fastsemucb_kernels", ignore=shutil.ignore_patterns("__pycache__"))
    usual = {"NUMBA_CACHE_DIR": "", "PYTHONPATH": "own", "XDG_CACHE_HOME": str(tmp_path / "home")}
    return lambda between="", **more: int(python(IMPORT + between + CALL, **usual | more).stdout)


def test_the_cache_follows_the_sources_as_they_were_imported(hits):
    assert [hits(), hits(), hits(EDIT)] == [0, 1, 1]
    # This process compiles the old code while the new is on disk.
    assert [hits(EDIT), hits(), hits()] == [0, 0, 1]
    assert len(list(Path("own").rglob("*.nbc"))) == 1


def test_the_cache_follows_the_sources_in_a_zip_file(hits):
    found = []
    for _ in range(2):
        archive = shutil.make_archive("kernels", "zip", "own")
        found += [hits(PYTHONPATH=archive) for _ in range(2 - len(found) // 2)]
        exec(EDIT)
    assert found == [0, 1, 0]


def test_one_cache_serves_several_processors_and_may_be_read_only(hits):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert [hits(), hits(**generic), hits(**generic)] == [0, 0, 1]
    # Permissions do not bind the superuser.
    read_only = "import pathlib; pathlib.Path.touch = lambda path: open('no/such/folder')\n"
    assert hits(read_only) == 1


def test_each_setting_of_the_compiler_keeps_its_own_code(hits):
    assert [hits(NUMBA_OPT="0"), hits(), hits(NUMBA_OPT="0")] == [0, 0, 1]
    assert [hits(NUMBA_BOUNDSCHECK="0"), hits(NUMBA_BOUNDSCHECK="1"), hits()] == [1, 0, 1]
    assert hits(NUMBA_NUM_THREADS="1", NUMBA_DISABLE_JIT="1") == 1
    (folder,) = {path.parent for path in Path("own").rglob("*.nbc")}
    assert sysconfig.get_config_var("SOABI") in folder.name


def test_the_cache_can_be_done_without(tmp_path):
    Path("file").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "file"))
    result = python(IMPORT + CALL, **blocked)
    assert result.stdout == "0\n" and result.stderr.count("NUMBA_CACHE_DIR") == 1


COUNTING = """
import fastsemucb as fs
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
{}
print([x.data["dispatcher"].py_func.__name__ for _, x in recorder.buffer])
"""


def test_after_the_compile_command_no_run_compiles(cli):
    assert str(cache.folders()[1]) in cli("compile").stdout
    worlds = [{}, {"noise": 0.1, "N": 60}, {"refit": "every", "noise": 0.1, "delay": 2}]
    worlds += [{"structure": "dag", "baseline": 1, "penalty": "dtv"}]
    worlds += [{"cycles": True, "refit": "spread", "changes": 1}]
    runs = f"""
    for options in {worlds}:
        for policy in {list(POLICIES)}:
            fs.simulate(policy=policy, T=600, **options)
    fs.simulate(N=320, degree=1, T=330, out="run.h5")
    policy = fs.SemUCB(3, 1)
    policy.update(policy.select([0, 1]), [0.5], [1, 1, 1]), policy.scores(), policy.total_effects
    fs.fit_graph([[1.0]], [[1.0]])"""
    assert python(COUNTING.format(runs), NUMBA_NUM_THREADS="1").stdout == "[]\n"
    assert "sem-usb" in cli("compile", "--policies", "sem-usb", code=2).stderr


def test_helpers_compile_what_a_run_needs_and_no_rare_path(tmp_path):
    code = COUNTING.format("    print(fs.simulate(policy='cucb', T=50).regret)")
    found = python(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS="2").stdout
    assert float(found.split()[0]) == fs.simulate(policy="cucb", T=50).regret
    stored = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbc")}
    assert {"play", "respond", "choose_top"} <= stored and not {"spread", "send"} & stored


def test_ctrl_c_during_a_late_compilation_waits_for_the_kernel(monkeypatch):
    resolve, interrupts = linking.resolve, [signal.SIGINT]

    def interrupted_once(text):
        if interrupts:
            signal.raise_signal(interrupts.pop())
        return resolve(text)

    @njit(nogil=True)
    def fill(graph, out):
        fill_residuals(graph, out, out, out)
        out[0, 0] = 7.0

    monkeypatch.setattr(linking, "resolve", interrupted_once)
    graph, out = new_graph(np.arange(2), 2), np.zeros((2, 2), order="F")
    # A job in the background starts with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        fill(graph, out)
        time.sleep(5)
    signal.signal(signal.SIGINT, before)
    assert out[0, 0] == 7.0


def test_a_late_compilation_that_fails_raises_its_error():
    with pytest.raises(Exception, match="ranking"):
        njit(lambda: choose_top(1.0))()


LOOP = """
import numpy as np, numba, fastsemucb as fs
from fastsemucb.compiled import select, update

@numba.njit(fastmath=True, error_model="python", boundscheck=True)
def step(state, reward):
    arms = np.zeros(1, np.int64)
    select(state, arms)
    update(state, arms, np.full(1, reward), np.ones(3))
"""


REFUSES_NAN = """
import numpy as np, fastsemucb as fs
try:
    fs.RandomPolicy(3, 1).update(np.zeros(1, np.int64), np.full(1, np.nan), np.ones(3))
except fs.InputError:
    print("refused")
"""


def test_a_callers_flags_reach_neither_the_kernels_nor_the_cache(tmp_path):
    code = LOOP + "step(fs.RandomPolicy(3, 1).state, 0.5)\n" + REFUSES_NAN
    for script in (code, REFUSES_NAN):
        assert python(script, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "refused\n"


def test_a_damaged_cache_file_is_compiled_again(tmp_path):
    python(REFUSES_NAN, NUMBA_CACHE_DIR=str(tmp_path))
    (path,) = Path(tmp_path).rglob("try_update.*.nbc")
    damaged = bytearray(path.read_bytes())
    damaged[1024:2048] = bytes(1024)
    path.write_bytes(damaged)
    assert python(REFUSES_NAN, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "refused\n"
    assert path.read_bytes() != damaged


def test_kernels_compile_although_the_users_jit_is_disabled(tmp_path):
    code = LOOP + "policy = fs.RandomPolicy(3, 1); step(policy.state, 0.5); print(policy.rounds)\n"
    code += "print(fs.simulate(policy='cucb', T=50).regret, type(step).__name__)"
    found = python(code, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path)).stdout.split()
    assert found == ["1", str(fs.simulate(policy="cucb", T=50).regret), "function"]


def test_a_users_loop_never_borrows_a_helper_from_an_entry_point():
    """There LLVM may have changed its arguments, though not its name."""
    code = "import fastsemucb as fs, numba; fs.RandomPolicy(3, 1).select()\n" + IMPORT
    code += "graph, (y, z, out) = new_graph(np.arange(2), 2), np.ones((3, 2, 2))\n"
    code += "graph.sizes[1], graph.weights[2] = 1, -0.5\n"
    code += "numba.njit(lambda *given: fill_residuals(*given))(graph, y, z, out); print(out[1, 1])"
    assert python(code).stdout == "0.5\n"


FORK = """
import os, signal, threading, warnings, fastsemucb as fs
from numba.core import event

class Started(event.Listener):
    on_start = on_end = lambda self, _: compiling.set()

warnings.simplefilter("ignore")
compiling = threading.Event()
event.register("numba:compile", Started())
threading.Thread(target=lambda: fs.simulate(policy="random", T=5)).start()
compiling.wait()
if not os.fork():
    signal.alarm(40)
    os._exit(fs.simulate(policy="random", T=7).summary["rounds"])
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="It needs fork.")
def test_a_fork_while_another_thread_compiles(tmp_path):
    # The thread compiles the first of these two kernels, and the child the second.
    lacking, warm = shutil.ignore_patterns("update_influence.*", "choose_top.*"), cache.folders()[1]
    shutil.copytree(warm, tmp_path / warm.name, ignore=lacking)
    assert python(FORK, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS="1").stdout == "7\n"


def test_a_numba_that_differs_is_named(monkeypatch):
    model = default_manager[numba.float64[:, ::1]]
    monkeypatch.setattr(model, "_fields", model._fields[::-1])
    with pytest.raises(RuntimeError, match=r"this Numba .* an array has another layout"):
        assumptions.check.__wrapped__()
    monkeypatch.undo()
    monkeypatch.delattr("numba.core.lowering.Lower.lower_getitem")
    with pytest.raises(RuntimeError, match="Lower has no lower_getitem"):
        assumptions.check.__wrapped__()


CACHED = """
import numba, numpy as np, fastsemucb as fs
from fastsemucb.compiled import select

@numba.njit(cache=True)
def step(state):
    return select(state, np.zeros(0, np.int64))

try:
    step(fs.RandomPolicy(3, 1).state)
except ValueError as error:
    print(sum(step.stats.cache_hits.values()), error)
"""


def test_a_users_cached_function_follows_an_upgrade():
    for package in (fs, fastsemucb_kernels):
        source, skipped = Path(package.__file__).parent, shutil.ignore_patterns("__pycache__")
        shutil.copytree(source, Path("own", source.name), ignore=skipped)
    Path("mine.py").write_text(CACHED)

    def after_replacing(old, new):
        for path in Path("own").rglob("*.py"):
            path.write_bytes(path.read_bytes().replace(old, new))
        found = python("import mine", PYTHONPATH="own", PYTHONDONTWRITEBYTECODE="1")
        return found.stdout.split()[:4]

    assert after_replacing(b"", b"") == ["0", "out", "must", "have"]
    assert after_replacing(b"", b"") == ["1", "out", "must", "have"]
    assert after_replacing(b"must have room", b"now needs room") == ["0", "out", "now", "needs"]
    # Numba's index of the function still names the state's old class.
    assert after_replacing(b"RandomState", b"OtherState")[0] == "0"
