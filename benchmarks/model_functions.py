"""Exponential fitting, the model-function paper's experiment, robust factorization."""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares, linprog
from sklearn.decomposition import TruncatedSVD

from skpursuit import ConditionalGradientFactorization, ExponentialSumRegressor
from skpursuit.optimize import Box, Result, minimize_model

from .harness import Contest, Data, Workload

N_TERMS, N_POINTS, MU, MAX_AMPLITUDE, MAX_RATE = 100, 1000, 80.0, 20.0, 5.0
# The proximal method's step size: the best power of ten for it on seeds 0 to 2.
TAU = 0.1
# So the race is run on other problems, and on several: one can favour either side.
FIRST_RACE_SEED, N_RACES = 100, 5


def nist(name: str, data: Data, seed: int) -> Contest:
    """We get the number of terms; SciPy also gets the nearer of NIST's two starts."""
    table = data.dense(name)
    X, y, size = table["X"].reshape(-1, 1), table["y"], len(table["certified"])
    has_offset = bool(size % 2)

    def curve(b: np.ndarray) -> np.ndarray:
        if has_offset:
            return b[0] + np.exp(-X * b[3:]) @ b[1:3]
        return np.exp(-X * b[1::2]) @ b[::2]

    model = ExponentialSumRegressor(
        size // 2,
        loss="squared_error",
        positive=not has_offset,
        fit_intercept=has_offset,
    )
    start = table["start"].ravel()[size:]

    def squares(fitted: np.ndarray) -> float:
        return float(np.square(fitted - y).sum())

    return Contest(
        peer_name="scipy least_squares",
        ours=lambda: model.fit(X, y).predict(X),
        peer=lambda: curve(least_squares(lambda b: curve(b) - y, start).x),
        objective=squares,
        inputs=(X, y),
        remark=lambda fitted: (
            f"certified {squares(fitted) / table['rss'].item() - 1:+.0e}"
        ),
    )


class PaperProblem:
    """Section 5.1. A point holds the amplitudes, then the rates."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.x = np.linspace(0, 1, N_POINTS)[:, None]
        self.upper = np.repeat([MAX_AMPLITUDE, MAX_RATE], N_TERMS)
        self.penalty = np.repeat([MU, 0], N_TERMS)
        amplitudes, rates = np.split(rng.uniform(0, self.upper), 2)
        amplitudes[rng.permutation(N_TERMS)[: N_TERMS * 4 // 5]] = 0
        self.y = np.exp(-self.x * rates) @ amplitudes + rng.laplace(size=N_POINTS)
        self.start = rng.uniform(0, self.upper)

    def residual(self, point: np.ndarray) -> np.ndarray:
        amplitudes, rates = np.split(point, 2)
        return np.exp(-self.x * rates) @ amplitudes - self.y

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        amplitudes, rates = np.split(point, 2)
        terms = np.exp(-self.x * rates)
        return np.hstack([terms, -self.x * terms * amplitudes])

    def value(self, point: np.ndarray) -> float:
        amplitudes = np.split(point, 2)[0]
        return float(np.abs(self.residual(point)).sum() + MU * amplitudes.sum())

    def on_grid(self) -> np.ndarray:
        """The best point with 201 evenly spaced rates, from the dual linear program."""
        rates = np.linspace(0, MAX_RATE, 201)
        terms = np.exp(-self.x * rates)
        dual = linprog(-self.y, A_ub=terms.T, b_ub=np.full(201, MU), bounds=(-1, 1))
        return np.append(-dual.ineqlin.marginals, rates)


class PrimalDualModel:
    """The Gauss-Newton model plus ``|y - x|**2 / (2 tau)``, solved as in the paper.

    That is by the primal-dual hybrid gradient method, with diagonal preconditioning and
    a warm start. An infinite tau gives the conditional gradient method.
    """

    def __init__(self, problem: PaperProblem, tau: float) -> None:
        self.problem, self.value, self.curvature = problem, problem.value, 1 / tau
        self.dual, self.point = np.zeros(N_POINTS), problem.start

    def solve(self, x: np.ndarray, box: Box, tolerance: float) -> tuple[Any, ...]:
        problem, curvature, y = self.problem, self.curvature, self.point
        matrix = problem.jacobian(x)
        offset, value = problem.residual(x) - matrix @ x, problem.value(x)
        columns, rows = (np.abs(matrix).sum(axis) + 1e-12 for axis in (0, 1))

        def rest(y: np.ndarray) -> float:
            return problem.penalty @ y + curvature * np.square(y - x).sum() / 2

        for _ in range(100):
            for _ in range(10):
                gradient = self.dual @ matrix + problem.penalty
                step = (gradient + curvature * (y - x)) / (columns + curvature)
                before, y = y, (y - step).clip(box.lower, box.upper)
                self.dual += (matrix @ (2 * y - before) + offset) / rows
                self.dual = self.dual.clip(-1, 1)
            gradient = self.dual @ matrix + problem.penalty
            best = (x - gradient / (curvature or 1e-100)).clip(box.lower, box.upper)
            primal = np.abs(matrix @ y + offset).sum() + rest(y)
            gap = primal - self.dual @ (matrix @ best + offset) - rest(best)
            if gap <= max(tolerance, value - primal):
                break
        self.point = y
        return y, value - primal, gap


def estimator(data: Data, seed: int) -> Contest:
    problem = PaperProblem(seed)
    model = ExponentialSumRegressor(
        N_TERMS, alpha=MU / N_POINTS, rate_bounds=(0, MAX_RATE)
    )

    def fit() -> np.ndarray:
        model.fit(problem.x, problem.y)
        return np.append(model.amplitudes_, model.rates_)

    return Contest(
        peer_name="HiGHS on 201 rates",
        ours=fit,
        peer=problem.on_grid,
        objective=problem.value,
        inputs=(problem.x, problem.y),
        remark=lambda point: f"{len(point) // 2} terms",
    )


def race(data: Data, seed: int) -> Contest:
    """Both sides have one start and one inner solver, and differ only in the model.

    Each runs until it is within 0.1% of the linear program's objective.
    """
    first = FIRST_RACE_SEED + N_RACES * seed
    problems = [PaperProblem(first + i) for i in range(N_RACES)]
    goals = [1.001 * problem.value(problem.on_grid()) for problem in problems]

    def run(problem: PaperProblem, goal: float, tau: float) -> Result:
        return minimize_model(
            PrimalDualModel(problem, tau),
            Box(0, problem.upper),
            start=problem.start,
            max_iter=300,
            callback=lambda iterate: iterate.fun <= goal,
        )

    def run_all(tau: float) -> list[Result]:
        return list(map(partial(run, tau=tau), problems, goals))

    return Contest(
        peer_name="ProxLinearLS",
        ours=lambda: run_all(np.inf),
        peer=lambda: run_all(TAU),
        objective=lambda results: float(np.mean([each.fun for each in results])),
        inputs=[(problem.x, problem.y) for problem in problems],
        remark=lambda results: f"{sum(each.n_iter for each in results)} iterations",
    )


def outliers(data: Data, seed: int) -> Contest:
    """The objective is the relative error on the clean matrix."""
    rng = np.random.default_rng(seed)
    clean = rng.standard_normal((500, 4)) @ rng.standard_normal((4, 100))
    X = clean + 0.1 * rng.standard_normal(clean.shape)
    X += (rng.random(X.shape) < 0.05) * rng.choice([-20, 20], X.shape)

    def rebuilt(model: Any) -> np.ndarray:
        return model.inverse_transform(model.fit_transform(X))

    return Contest(
        peer_name="sklearn TruncatedSVD",
        ours=lambda: rebuilt(ConditionalGradientFactorization(4, loss="student_t")),
        peer=lambda: rebuilt(TruncatedSVD(4, random_state=0)),
        objective=lambda found: np.linalg.norm(found - clean) / np.linalg.norm(clean),
        inputs=X,
    )


WORKLOADS: dict[str, Workload] = {
    "nist/lanczos3": partial(nist, "nist_lanczos3"),
    "nist/mgh17": partial(nist, "nist_mgh17"),
    "exponentials/paper": estimator,
    "prox-linear/primal-dual": race,
    "outliers/rank-4": outliers,
}
