"""Processes that add rounds to one policy file, for the tests and for `make bench`."""

import contextlib
import subprocess
import sys
from pathlib import Path

import fastsemucb as fs


def work(path, arm, rounds, stalls_at):
    """Each worker plays only its own arm, so the counts tell whose rounds the file has."""
    print("ready", flush=True)
    input()
    for t in range(rounds):
        with fs.Policy.open(path) as policy:
            policy.update([arm], [0.5], [0.5] * policy.n_arms)
            if t == stalls_at:
                print("stalled", flush=True)
                input()


def counts_after_a_kill(path, rounds):
    """Run four workers, and kill the first while it holds the lock, after half of its rounds."""
    policy = fs.RandomPolicy(4, 1)
    policy.save(path)
    # The workers then find its kernels compiled.
    policy.update([0], [0.5], [0.5] * 4)
    with contextlib.ExitStack() as stack:
        workers = []
        for arm in range(4):
            words = map(str, (path, arm, rounds, -1 if arm else rounds // 2))
            worker = subprocess.Popen(
                [sys.executable, __file__, *words],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            workers.append(stack.enter_context(worker))
            stack.callback(worker.kill)
        assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 4
        for worker in workers:
            print(file=worker.stdin, flush=True)
        assert workers[0].stdout.readline() == "stalled\n"
        # Nothing waits for it yet, so it stays a zombie while the others take its lock over.
        workers[0].kill()
        assert [worker.wait(150) for worker in workers[1:]] == [0] * 3
        with fs.Policy.open(path) as policy:
            return policy.counts.tolist()


if __name__ == "__main__":
    work(Path(sys.argv[1]), *map(int, sys.argv[2:]))
