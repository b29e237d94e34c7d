"""Standard problems of the field, written as a researcher would, with their minima.

No minimum here comes from skpursuit.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from scipy.special import kl_div

from skpursuit import optimize as opt


@dataclass
class Case:
    objective: Any
    atoms: Any
    minimum: float
    domain: str = "hull"
    options: dict = field(default_factory=dict)

    def solve(self, **options):
        options = {"domain": self.domain, **self.options, **options}
        return opt.minimize(self.objective, self.atoms, **options)


def by_slsqp(function, start, sums, totals=1):
    """The minimum over non-negative x with ``sums @ x == totals``."""
    unit = abs(function(start)[0])
    found = scipy.optimize.minimize(
        lambda x: tuple(part / unit for part in function(np.maximum(x, 1e-14))),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(start),
        constraints=scipy.optimize.LinearConstraint(sums, totals, totals),
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    assert found.success
    return found.fun * unit


def on_simplex(function, size):
    return by_slsqp(function, np.full(size, 1 / size), np.ones((1, size)))


def behind(matrix, function):
    def composed(weights):
        value, gradient = function(weights @ matrix)
        return value, matrix @ gradient

    return composed


def power_sum(power):
    def function(x):
        assert x.min() >= 0
        return np.sum(x**power), power * x ** (power - 1)

    return function


def powers(seed, power=4, density=1):
    rng = np.random.default_rng(seed)
    atoms = rng.random((100, 20)) ** 3
    atoms *= rng.random(atoms.shape) < density
    function = power_sum(power)
    return Case(function, atoms, on_simplex(behind(atoms, function), 100))


def fractional_powers(seed):
    return powers(seed, 4.5, density=0.5)


class ShortestPaths:
    """Sends each trip along its cheapest path. Like Dijkstra, it needs costs >= 0."""

    def __init__(self, links, trips):
        self.links, self.trips, self.shape = links, trips, (len(links),)
        self.index = {link: i for i, link in enumerate(links)}

    def best(self, costs):
        assert costs.min() >= 0
        graph = sp.csr_matrix((costs, tuple(np.transpose(self.links))))
        before, flows = dijkstra(graph, return_predecessors=True)[1], 0 * costs
        for origin, node, demand in self.trips:
            while node != origin:
                flows[self.index[before[origin, node], node]] += demand
                node = before[origin, node]
        return flows


def traffic(seed, side=3):
    """Beckmann's objective with quartic link costs, on a grid of two-way streets."""
    rng = np.random.default_rng(seed)
    grid = np.arange(side**2).reshape(side, side)
    links = [link for line in [*grid, *grid.T] for link in pairwise(line)]
    links += [link[::-1] for link in links]
    free, capacity = rng.uniform(1, 5, len(links)), rng.uniform(0.5, 3, len(links))
    corners = grid[[0, 0, -1, -1], [0, -1, 0, -1]]
    demands = rng.uniform(3, 8, 4)
    trips = list(zip(corners, corners[::-1], demands, strict=True))

    def beckmann(flows):
        assert flows.min() >= 0
        delay = 0.15 * (flows / capacity) ** 4
        return free @ (flows * (1 + delay / 5)), free * (1 + delay)

    # The reference has a flow for each trip on each link, conserved at the nodes.
    nodes, (tails, heads) = np.eye(side**2), np.transpose(links)
    conservation = np.kron(np.eye(4), (nodes[tails] - nodes[heads]).T[1:])
    supply = np.concatenate([d * (nodes[o] - nodes[t])[1:] for o, t, d in trips])
    total = np.tile(np.eye(len(links)), (4, 1))
    minimum = by_slsqp(
        behind(total, beckmann), np.ones(len(total)), conservation, supply
    )
    oracle = ShortestPaths(links, trips)
    start = [oracle.best(free)], [1]
    return Case(beckmann, oracle, minimum, options={"start": start})


class Design:
    """D- or A-optimal design. It declares its domain by `contains` alone."""

    def __init__(self, points, criterion):
        self.points, self.criterion = points, criterion

    def _information(self, x):
        return self.points.T * x @ self.points

    def contains(self, x):
        return np.linalg.eigvalsh(self._information(x))[0] > 0

    def _inverse(self, x):
        assert self.contains(x)
        return np.linalg.inv(self._information(x))

    def value(self, x):
        inverse = self._inverse(x)
        return (
            np.linalg.slogdet(inverse)[1] if self.criterion == "D" else inverse.trace()
        )

    def gradient(self, x):
        solved = self.points @ self._inverse(x)
        other = self.points if self.criterion == "D" else solved
        return -np.sum(solved * other, axis=1)


def d_optimal(seed, criterion="D"):
    design = Design(np.random.default_rng(seed).standard_normal((30, 4)), criterion)
    minimum = on_simplex(lambda x: (design.value(x), design.gradient(x)), 30)
    start = range(4), np.full(4, 0.25)
    return Case(design, opt.Simplex(30), minimum, options={"start": start})


def a_optimal(seed):
    return d_optimal(seed, "A")


def log_likelihood(table):
    def function(x):
        mixed = table @ x
        return -np.log(mixed).sum(), -(1 / mixed) @ table

    size = table.shape[1]
    return Case(function, opt.Simplex(size), on_simplex(function, size))


def portfolio(seed):
    returns = np.random.default_rng(seed).lognormal(0, 0.5, (200, 25))
    return log_likelihood(returns)


def mixture(seed):
    """The weights of Gaussians on a grid. At a vertex the gap is astronomical."""
    rng = np.random.default_rng(seed)
    sample = rng.choice([-3, 0, 2], 200) + rng.standard_normal(200)
    return log_likelihood(
        np.exp(-((sample[:, None] - np.linspace(-6, 6, 25)) ** 2) / 2)
    )


def deconvolution(seed, brightness=5):
    rng = np.random.default_rng(seed)
    blur = np.exp(-2 * (np.linspace(-5, 5, 200)[:, None] - np.linspace(-5, 5, 41)) ** 2)
    counts = rng.poisson(blur @ rng.exponential(brightness, 41))

    def kl_divergence(weights):
        # At the minimum the means sum to the counts, so it lies on a simplex.
        means = columns @ weights
        return kl_div(counts, means).sum(), (1 - counts / means) @ columns

    columns = blur / blur.sum(axis=0) * counts.sum()
    objective = opt.Composed(opt.KullbackLeibler(counts), blur)
    return Case(objective, opt.Simplex(41), on_simplex(kl_divergence, 41), "cone")


def poisson_regression(seed, radius=30):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 20))
    y = rng.poisson(np.exp(X @ rng.normal(0, 0.2, 20)))

    def function(x):
        means = np.exp(X @ x)
        return means.sum() - y @ X @ x, (means - y) @ X

    found = scipy.optimize.minimize(function, np.zeros(20), jac=True, method="BFGS")
    assert np.abs(found.x).sum() < radius
    return Case(function, opt.L1Ball(20, radius=radius), found.fun)


class Entropy:
    """Negative entropy, plus a penalty on the error of some moments."""

    def __init__(self, features, moments):
        self.features, self.moments = features, moments

    def contains(self, x):
        return x.min() > 0

    def value(self, x):
        return x @ np.log(x) + 5 * np.square(self.features @ x - self.moments).sum()

    def gradient(self, x):
        return np.log(x) + 1 + 10 * (self.features @ x - self.moments) @ self.features


def maximum_entropy(seed):
    rng = np.random.default_rng(seed)
    features, moments = rng.standard_normal((3, 20)), rng.uniform(-0.7, 0.7, 3)

    def dual(z):
        return scipy.special.logsumexp(z @ features) - z @ moments + z @ z / 20

    minimum = -scipy.optimize.minimize(dual, np.zeros(3)).fun
    return Case(Entropy(features, moments), opt.Simplex(20), minimum)


class Permutations:
    shape = (5, 5)

    def best(self, gradient):
        return np.eye(5)[scipy.optimize.linear_sum_assignment(gradient)[1]]


def birkhoff(seed):
    target = np.random.default_rng(seed).random(25)

    def function(x):
        assert 0 <= x.min() <= x.max() <= 1
        error = x - target.reshape(x.shape)
        return np.cosh(3 * error).sum(), 3 * np.sinh(3 * error)

    # The sum of the last column follows from the others.
    sums = np.vstack([np.kron(np.eye(5), np.ones(5)), np.tile(np.eye(5), 5)[:-1]])
    return Case(function, Permutations(), by_slsqp(function, np.full(25, 0.2), sums))


class ThreeSparse:
    """The vertices of the polytope with entries in [-1, 1] and an l1 norm up to 3."""

    shape = (15,)

    def best(self, gradient):
        return -np.sign(gradient) * (np.abs(gradient).argsort().argsort() >= 12)


def k_sparse(seed):
    rng = np.random.default_rng(seed)
    matrix, y = rng.standard_normal((30, 15)), 3 * rng.standard_normal(30)
    signed = np.hstack([matrix, -matrix])
    found = scipy.optimize.minimize(
        lambda z: np.square(signed @ z - y).mean() / 2,
        np.zeros(30),
        jac=lambda z: (signed @ z - y) @ signed / 30,
        method="SLSQP",
        bounds=[(0, 1)] * 30,
        constraints=scipy.optimize.LinearConstraint(np.ones(30), 0, 3),
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    objective = opt.Composed(opt.SquaredError(y), matrix)
    return Case(objective, ThreeSparse(), 30 * found.fun)


def completion(seed):
    """The reference is projected gradient descent, with a whole SVD in each step."""
    rng = np.random.default_rng(seed)
    Y = rng.standard_normal((10, 2)) @ rng.standard_normal((2, 8))
    seen, radius = rng.random(Y.shape) < 0.6, 0.5 * np.linalg.norm(Y, "nuc")
    X = np.zeros(Y.shape)
    for _ in range(500):
        U, values, Vt = np.linalg.svd(np.where(seen, Y, X), full_matrices=False)
        level = max(((values.cumsum() - radius) / np.arange(1, 9)).max(), 0)
        X = U * np.maximum(values - level, 0) @ Vt
    minimum = np.square(X - Y)[seen].sum() / 2
    ball = opt.NuclearNormBall(Y.shape, radius=radius)
    return Case(opt.SquaredError(Y, weights=seen), ball, minimum)


PROBLEMS = {
    build.__name__: cache(build)
    for build in [
        traffic,
        d_optimal,
        a_optimal,
        portfolio,
        mixture,
        deconvolution,
        poisson_regression,
        maximum_entropy,
        birkhoff,
        k_sparse,
        completion,
        powers,
        fractional_powers,
    ]
}
