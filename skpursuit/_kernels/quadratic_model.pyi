class QuadraticModel:
    ridge: float
    l1: float
    n_variables: int
