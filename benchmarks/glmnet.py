"""R's ``cv.glmnet`` as a peer, with its defaults and ``lambda.min``."""

from typing import Any, NamedTuple

import numpy as np

from .rscript import matrix_files, run_r

_SCRIPT = """
X <- read_matrix()
family <- arguments[3]
y <- read("y")
if (family %in% c("binomial", "multinomial")) y <- factor(y)
if (family == "cox") y <- cbind(time = y[c(TRUE, FALSE)], status = y[c(FALSE, TRUE)])
if (family == "gamma") family <- Gamma(link = "log")
if (identical(family, "tweedie")) {
    # The quasi-likelihood of the Tweedie family with power 1.5.
    family <- quasi(link = "log", variance = list(
        name = "mu^1.5",
        varfun = function(mu) mu^1.5,
        validmu = function(mu) all(is.finite(mu) & mu > 0),
        dev.resids = function(y, mu, wt) 4 * wt * (sqrt(y) - sqrt(mu))^2 / sqrt(mu),
        initialize = expression({n <- rep.int(1, nobs); mustart <- y + 0.1 * (y == 0)})
    ))
}
set.seed(1)
# A first small call loads the package's code, which is no part of a fit.
invisible(cv.glmnet(matrix(rnorm(150), 50), rnorm(50)))
folds <- NULL
if (file.exists("groups")) {
    groups <- as.integer(factor(read("groups")))
    folds <- sample(rep_len(1:10, max(groups)))[groups]
}
start <- Sys.time()
fit <- cv.glmnet(X, y, weights = read("weights"), family = family, foldid = folds)
seconds <- as.double(Sys.time() - start, units = "secs")
coef <- coef(fit, s = "lambda.min")
if (is.list(coef)) coef <- do.call(cbind, coef)
if (identical(family, "cox")) coef <- c(0, as.vector(coef))
writeBin(c(seconds, as.vector(as.matrix(coef))), "result")
"""


class TimedFit(NamedTuple):
    """A linear model with a row for each output, and the time that it took to fit."""

    coef: np.ndarray
    intercept: np.ndarray
    seconds: float


def cv_glmnet(
    X: Any, y: np.ndarray, weights: Any, groups: Any, family: str
) -> TimedFit:
    """Fit the cross-validated lasso. Neither starting R nor reading X is timed."""
    files = matrix_files(X) | {"y": y}
    files["weights"] = np.ones(len(y)) if weights is None else weights
    if groups is not None:
        files["groups"] = groups
    result = run_r("glmnet", _SCRIPT, files, [*X.shape, family])
    table = result[1:].reshape(-1, X.shape[1] + 1)
    return TimedFit(table[:, 1:], table[:, 0], result[0])
