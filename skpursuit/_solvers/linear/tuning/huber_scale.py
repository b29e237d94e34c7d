"""The threshold of the Huber loss, which follows the noise in the data."""

import numpy as np

from ..algorithms import Path, select_by_gradient
from ..constraints import Constraint
from ..losses import robust_scale
from ..scaling import Scaler
from ..task import Task
from .ebic import ebic_rule

# So few pilot fits also keep the loss smooth when most of the data fits exactly.
_MAX_PILOTS = 6


def huber_threshold(task: Task, y: np.ndarray, n_samples: float) -> float:
    """Alternate between a pilot fit and the robust scale of its residuals.

    The pilot picks its own size, so the threshold is the same for every size.
    """
    is_plain = task.garrote is None and task.constraint.domain != "hull"
    constraint = task.constraint if is_plain else Constraint()
    pilot = Task(task.samples, constraint, forced=task.forced)
    scaler, weights = Scaler(pilot), task.samples.normalized_weights

    def residual_scale(threshold: float) -> float:
        problem = scaler.problem(y, n_samples, threshold)
        path = select_by_gradient(Path(pilot, problem, ebic_rule(problem)), None)
        return robust_scale(y - problem.predict(path.models[path.best()])[0], weights)

    trial = safe = robust_scale(y, weights) or float(np.abs(y).max()) or 1.0
    least = np.inf
    for _ in range(_MAX_PILOTS):
        scale = residual_scale(task.epsilon * trial)
        if scale > max(1.5 * least, trial):
            # So low a threshold clips the signal too, and selection loses its way.
            break
        if scale > 0.9 * trial:
            return task.epsilon * scale
        safe, trial, least = trial, max(scale, trial / 4), min(scale, least)
    return task.epsilon * safe
