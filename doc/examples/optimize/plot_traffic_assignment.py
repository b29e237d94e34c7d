"""
Traffic assignment
==================

Drivers cross a grid of streets, and each takes the quickest route. A street slows down
with the fourth power of its load. The equilibrium, in which nobody gains by changing
route, minimizes Beckmann's objective: the sum of the integrals of the travel times.

There are too many routes to list, but the oracle needs only shortest paths. An atom
sends every trip along one route, and the flows are a mixture of a few atoms.
"""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from skpursuit.optimize import minimize

SIDE, N_ITER = 6, 200
rng = np.random.default_rng(0)
grid = np.arange(SIDE**2).reshape(SIDE, SIDE)
streets = [street for line in [*grid, *grid.T] for street in pairwise(line)]
links = streets + [street[::-1] for street in streets]
index = {link: i for i, link in enumerate(links)}
free_time, capacity = rng.uniform(1, 3, (2, len(links)))
corners = grid[[0, 0, -1, -1], [0, -1, 0, -1]]
trips = list(zip(corners, corners[::-1], [6, 4, 3, 5], strict=True))


def beckmann(flows):
    """The objective, and its gradient: the travel time on each link."""
    delay = 0.15 * (flows / capacity) ** 4
    return free_time @ (flows * (1 + delay / 5)), free_time * (1 + delay)


class ShortestPaths:
    shape = (len(links),)

    def best(self, times):
        graph = csr_matrix((times, tuple(np.transpose(links))))
        _, before = dijkstra(graph, return_predecessors=True)
        flows = np.zeros(len(links))
        for origin, node, demand in trips:
            while node != origin:
                flows[index[before[origin, node], node]] += demand
                node = before[origin, node]
        return flows


# Dijkstra's method takes no negative times, so the start is given: all on empty roads.
oracle = ShortestPaths()
solvers = {
    "Frank-Wolfe": "plain",
    "Pairwise steps": "pairwise",
    "Fully corrective": "fully_corrective",
}
results = {
    name: minimize(
        beckmann,
        oracle,
        domain="hull",
        solver=solver,
        start=([oracle.best(free_time)], [1]),
        callback=lambda point: point.n_iter == N_ITER,
    )
    for name, solver in solvers.items()
}

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
both_ways = results["Fully corrective"].x.reshape(2, -1).sum(axis=0)
segments = np.stack(np.divmod(streets, SIDE), axis=-1)
left.add_collection(LineCollection(segments, linewidths=0.2 + both_ways))
left.autoscale()
left.set(title="Traffic on each street", aspect="equal", xticks=[], yticks=[])
for name, result in results.items():
    right.semilogy(result.history.optimality, label=name)
right.set(xlabel="Iteration", ylabel="Relative duality gap", ylim=(1e-7, 2))
right.legend()
plt.show()
