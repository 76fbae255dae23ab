"""SEM-UCB: Algorithm 1 of Nourani-Koliji, Ghoorchian and Maghsudi (2022)."""

import math

from ..bandit.graph_steps import PlannedState
from ..bandit.identification import guess_influence, is_complete
from ..bandit.steps import Core, choose_top
from ..bandit.tally import Tally
from ..bandit.ucb_index import choose_optimistically
from ..learning.choice_bound import Certificate, note_round, note_solve, rows_in_doubt
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import part, setting
from ..runtime.jit import inline, kernel


@kernel
def try_the_unplayed(core: Core, tally: Tally) -> int:
    """The sign of an influence is only a guess before its arm has been played."""
    for arm in range(tally.counts.size):
        if tally.counts[arm] == 0:
            core.ranking.scores[arm] = math.inf
    return choose_top(core)


class SemUCBState(PlannedState):
    radius_scale: float = setting()

    @inline
    def choose_by_influence(self) -> int:
        core, influence = self.core, self.learner.graph.influence
        if not is_complete(self.span):
            guess_influence(self.span, influence, core.rounds, core.ranking.scores)
            influence = core.ranking.scores
        count = choose_optimistically(core, self.tally, influence, self.radius_scale)
        return try_the_unplayed(core, self.tally) if core.selective else count

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        learner = self.learner
        self.learn_graph(arms, rewards, y)
        for k in range(arms.size):
            if self.tally.counts[arms[k]] == 1 and learner.stats.rounds > y.size:
                learner.due = True


class CertifiedState(SemUCBState):
    """Algorithm 1 to the letter, less the solves that could not change a choice."""

    certificate: Certificate = part()

    @inline
    def choose(self) -> int:
        certificate, learner, ranking = self.certificate, self.learner, self.core.ranking
        count = self.choose_as_planned()
        if certificate.solves != learner.solves:
            note_solve(certificate, learner)
        if 0 <= learner.solved_at < learner.stats.rounds:
            rows = ranking.scores.size
            if certificate.valid:
                rows = rows_in_doubt(certificate, learner, ranking.scores, ranking.top)
            if rows:
                learner.rows, learner.due = rows, True
                return -1
        return count

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        certificate = self.certificate
        # A solve that no choice followed has gone unnoted, and the reference is out of reach.
        certificate.valid &= certificate.solves == self.learner.solves
        certificate.solves = self.learner.solves
        self.learn_graph(arms, rewards, y)
        self.learner.rows = y.size
        if certificate.valid:
            note_round(certificate, self.learner, arms, rewards, y)
            self.learner.due = False

    @inline
    def score(self, scores: Floats) -> bool:
        """The bound vouches for the top s alone, so scores need the solve that it spared."""
        if 0 <= self.learner.solved_at < self.learner.stats.rounds:
            self.learner.rows, self.learner.due, self.core.chosen = scores.size, True, -1
        return not self.learner.due
