"""Random numbers. A stream is four words: the state of NumPy's SFC64 generator."""

import math

import numpy as np

from .arrays import Floats, Words
from .jit import inline, kernel


def new_streams(seed: np.random.SeedSequence, count: int) -> Words:
    """`count` independent streams, one to a row."""
    return seed.generate_state(4 * count, np.uint64).astype(np.uint64).reshape(count, 4)


@inline
def uniform(stream: Words) -> float:
    """A draw from [0, 1)."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    word = a + b + counter
    stream[0], stream[1] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    stream[3] = counter + np.uint64(1)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inline
def below(stream: Words, bound: int) -> int:
    """A whole number from [0, bound)."""
    return int(uniform(stream) * bound)


def _ziggurat_edges() -> Floats:
    """Right edges of 256 layers of equal area under exp(−x²/2) (Marsaglia and Tsang, 2000)."""
    tail = 3.6541528853610088
    area = tail * math.exp(-0.5 * tail**2) + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [area / math.exp(-0.5 * tail**2), tail]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@kernel
def normal_tail(stream: Words, start: float) -> float:
    """How far beyond `start` ≥ 0 a standard normal falls, given that it does (Robert, 1995)."""
    rate = 0.5 * (start + math.sqrt(start * start + 4.0))
    while True:
        excess = -math.log(1.0 - uniform(stream)) / rate
        if uniform(stream) < math.exp(-0.5 * (excess - 1.0 / rate) ** 2):
            return excess


@inline
def normal(stream: Words) -> float:
    """A standard normal draw, by the ziggurat method."""
    while True:
        scaled = 256.0 * uniform(stream)
        layer = int(scaled)
        x: float = (2.0 * (scaled - layer) - 1.0) * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            return math.copysign(_EDGES[1] + normal_tail(stream, _EDGES[1]), x)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
        if low + uniform(stream) * (high - low) < math.exp(-0.5 * x * x):
            return x


@kernel
def add_normals(stream: Words, scale: float, out: Floats) -> None:
    """out += scale·normal(stream) for each element."""
    for i in range(out.size):
        out[i] += scale * normal(stream)


@kernel
def fill_truncated(stream: Words, location: float, scale: float, out: Floats) -> None:
    """`truncated_normal` for each element."""
    for i in range(out.size):
        out[i] = truncated_normal(stream, location, scale)


@inline
def truncated_normal(stream: Words, location: float, scale: float) -> float:
    """A normal draw, conditioned on falling in [0, 1]. The location may lie far outside."""
    while True:
        if location < 0.0:
            x = scale * normal_tail(stream, -location / scale)
        elif location > 1.0:
            x = 1.0 - scale * normal_tail(stream, (location - 1.0) / scale)
        else:
            x = location + scale * normal(stream)
        if 0.0 <= x <= 1.0:
            return x


@kernel
def gamma(stream: Words, shape: float) -> float:
    """A gamma draw for shape ≥ 1 (Marsaglia and Tsang, 2000)."""
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        x = normal(stream)
        root = 1.0 + c * x
        if root > 0.0:
            v, u = root * root * root, 1.0 - uniform(stream)
            if u < 1.0 - 0.0331 * x**4 or math.log(u) < 0.5 * x * x + d * (1.0 - v + math.log(v)):
                return d * v


@inline
def beta(stream: Words, a: float, b: float) -> float:
    """A beta draw for a, b ≥ 1."""
    x = gamma(stream, a)
    return x / (x + gamma(stream, b))


@kernel
def chi_square(stream: Words, degrees: float) -> float:
    """A draw for any positive degrees of freedom."""
    shape = 0.5 * degrees
    if shape >= 1.0:
        return 2.0 * gamma(stream, shape)
    return float(2.0 * gamma(stream, shape + 1.0) * (1.0 - uniform(stream)) ** (1.0 / shape))


@kernel
def binomial(stream: Words, trials: int, chance: float) -> int:
    """An exact draw, in O(log log trials) (Devroye, 1986).

    Think of a trial as a uniform point that succeeds below `chance`. The point of some rank has a
    beta law, and settles all those on one side of it.
    """
    wins = 0
    while trials > 8 and 0.0 < chance < 1.0:
        place = min(int(trials * chance) + 1, trials)
        point = beta(stream, float(place), float(trials + 1 - place))
        if point < chance:
            wins, trials, chance = wins + place, trials - place, (chance - point) / (1.0 - point)
        else:
            trials, chance = place - 1, chance / point
    if not 0.0 < chance < 1.0:
        return wins + trials * (chance >= 1.0)
    for _ in range(trials):
        wins += uniform(stream) < chance
    return wins
