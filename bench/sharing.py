"""Workers that share one policy file."""

import tempfile
from pathlib import Path

from measure import verdict
from workers import counts_after_a_kill

ROUNDS = 200


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        counts = counts_after_a_kill(Path(folder, "policy.h5"), ROUNDS)
    saved = [ROUNDS // 2, ROUNDS, ROUNDS, ROUNDS]
    wrong = sum(abs(found - due) for found, due in zip(counts, saved, strict=True))
    verdict(f"rounds lost, of the {sum(saved)} that four workers saved", wrong, most=0)
