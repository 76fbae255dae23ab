"""What the policies that detect changes share."""

from fastsemucb_kernels.bandit.change_tests import GRAPH, LOG_SIZE

from .base import Policy


class Detecting(Policy):
    @property
    def detections(self) -> list[tuple[int, int | None]]:
        """The latest 1,024 detections: the round, and the arm or None for the graph."""
        with self._lock:
            total, log = self._state.changes.detections, self._state.changes.log
            rows = (log[k % LOG_SIZE] for k in range(max(0, total - LOG_SIZE), total))
            return [(int(t), None if arm == GRAPH else int(arm)) for t, arm in rows]
