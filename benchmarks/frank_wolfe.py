"""Frank-Wolfe: least squares over an l1 ball, and completion in a nuclear ball."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import svds

from skpursuit import optimize

from .harness import Contest, Data, Workload, peer_module

N_ITER = 500
N_COMPLETION_STEPS = 30
TOL = 1e-6


class Lasso:
    """One problem and one starting vertex, for both libraries."""

    def __init__(self, n_rows: int, n_columns: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.A = rng.standard_normal((n_rows, n_columns))
        true = rng.standard_normal(n_columns) * (
            rng.permutation(n_columns) < n_rows // 20
        )
        self.b = self.A @ true + 0.1 * rng.standard_normal(n_rows)
        self.radius = 0.9 * np.abs(true).sum()
        self.x0 = self.radius * np.eye(1, n_columns)[0]
        self.copt = peer_module("copt", "copt")
        self.lipschitz = np.linalg.norm(self.A, 2) ** 2 / n_rows

    def gap(self, x: np.ndarray) -> float:
        gradient = self.A.T @ (self.A @ x - self.b) / len(self.b)
        return gradient @ x + self.radius * np.abs(gradient).max()

    def relative_gap(self, x: np.ndarray) -> float:
        return self.gap(x) / self.gap(self.x0)

    def ours(self, **options: Any) -> np.ndarray:
        return optimize.minimize(
            optimize.Composed(optimize.SquaredError(self.b), self.A),
            optimize.L1Ball(len(self.x0), radius=self.radius),
            domain="hull",
            start=([0], [1]),
            **options,
        ).x

    def pairwise_oracle(self, u: np.ndarray, x: np.ndarray, active: dict) -> tuple:
        """With copt's own, its pairwise variant stalls at a relative gap near 1e-3."""
        best = np.abs(u).argmax()
        toward = np.sign(u[best]), best
        held = [vertex for vertex, weight in active.items() if weight > 0]
        away = min(held, key=lambda vertex: vertex[0] * u[vertex[1]])
        direction = np.zeros(len(u))
        direction[toward[1]] += toward[0] * self.radius
        direction[away[1]] -= away[0] * self.radius
        return direction, toward, away, active[away]

    def peer(self, variant: str, step: str, max_iter: int, tol: float) -> np.ndarray:
        ball = self.copt.constraint.L1Ball(self.radius)
        return self.copt.minimize_frank_wolfe(
            self.copt.loss.SquareLoss(self.A, self.b).f_grad,
            self.x0,
            ball.lmo if variant == "vanilla" else self.pairwise_oracle,
            x0_rep=(1.0, 0),
            variant=variant,
            jac=True,
            step=step,
            lipschitz=self.lipschitz,
            max_iter=max_iter,
            tol=tol,
        ).x


def iterations(n_rows: int, n_columns: int, data: Data, seed: int) -> Contest:
    """A fixed number of plain steps of length 2 / (t + 2), the cheapest in copt."""
    problem = Lasso(n_rows, n_columns, seed)
    return Contest(
        peer_name="copt vanilla",
        ours=lambda: problem.ours(
            solver="plain", step="open_loop", callback=lambda p: p.n_iter == N_ITER
        ),
        peer=lambda: problem.peer("vanilla", "sublinear", N_ITER, 0),
        objective=problem.relative_gap,
        inputs=problem.A,
    )


def to_tolerance(n_rows: int, n_columns: int, data: Data, seed: int) -> Contest:
    """Our default solver, and copt's pairwise steps with an oracle of ours."""
    problem = Lasso(n_rows, n_columns, seed)
    tol = TOL * problem.gap(problem.x0)
    return Contest(
        peer_name="copt pairwise",
        ours=problem.ours,
        peer=lambda: problem.peer("pairwise", "backtracking", 10**4, tol),
        objective=problem.relative_gap,
        inputs=problem.A,
    )


def completion(fraction: float, data: Data, seed: int) -> Contest:
    """Plain steps with an exact line search, on a fraction of a matrix of rank 5."""
    rng = np.random.default_rng(seed)
    Y = rng.standard_normal((1000, 5)) @ rng.standard_normal((5, 1000))
    seen = (rng.random(Y.shape) < fraction).astype(float)
    ball = optimize.NuclearNormBall((1000, 1000), radius=np.linalg.norm(Y, "nuc"))
    first = ball.best(-seen * Y)

    def ours() -> np.ndarray:
        return optimize.minimize(
            optimize.SquaredError(Y, weights=seen),
            ball,
            domain="hull",
            solver="plain",
            start=([first], [1]),
            callback=lambda point: point.n_iter == N_COMPLETION_STEPS,
        ).x

    def loop() -> np.ndarray:
        X = ball.radius * np.outer(*first)
        for _ in range(N_COMPLETION_STEPS):
            gradient = seen * (X - Y)
            u, _, v = svds(gradient, 1, tol=1e-6, random_state=0)
            direction = np.outer(-ball.radius * u, v) - X
            step = -np.vdot(gradient, direction) / np.vdot(seen * direction, direction)
            X += min(step, 1) * direction
        return X

    return Contest(
        peer_name="NumPy loop",
        ours=ours,
        peer=loop,
        objective=lambda X: np.vdot(seen, (X - Y) ** 2) / np.vdot(seen, Y**2),
        inputs=(Y, seen),
    )


WORKLOADS: dict[str, Workload] = {
    f"frank-wolfe-{job}/{n_rows}x{n_columns}": partial(workload, n_rows, n_columns)
    for job, workload in [("steps", iterations), ("solve", to_tolerance)]
    for n_rows, n_columns in [(200, 500), (1000, 4000)]
} | {
    f"frank-wolfe-completion/{fraction:.0%}": partial(completion, fraction)
    for fraction in [0.05, 0.3]
}
