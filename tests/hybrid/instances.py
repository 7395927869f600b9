"""Small random hybrid problems, and their solution by enumeration on a separate QP solver."""

import itertools

import casadi as ca
import numpy as np

SMALL = {
    "A": 2.0, "B": 1.0, "C": 0.5, "Q": 2.0, "R": 0.01, "S": 1.0, "G": -2.3, "H": 2.3,
    "lower": 0.1, "upper": 10.0, "periods": 6,
}  # fmt: skip
FORMULATIONS = ["miqp", "hull", "cuts", "shortest_path", "history"]


def random_arguments(seed, periods=None):
    """A feasible problem that varies in time, with several modes, an offset, negative or singular
    A, full or singular costs, and controls that belong to one mode, to several or to all."""
    rng = np.random.default_rng(seed)
    dx, dy, dz = 1 + seed % 3, rng.integers(1, 4), 1 + seed // 3 % 3
    n = periods or {1: 5, 2: 3, 3: 3}[dz]
    A = rng.normal(size=(n, dx, dx))
    if seed % 4 == 1:
        A = -np.abs(A)
    if seed % 4 == 2:
        A[:, -1] = 0.5 * A[:, 0] * (dx > 1)
    B, C, f = (rng.normal(size=shape) for shape in ((n, dx, dy), (n, dx, dz), (n, dx)))
    used = rng.random((dy, dz + 1)) < [0.2] + [0.7] * dz
    low = rng.uniform(-2, 0.5, (n, dy, dz + 1))
    low, high = low * used, (low + rng.uniform(0.2, 3, low.shape)) * used

    def cost(length, size):
        if seed % 2:
            return np.eye(size) * rng.uniform(0, 2, (length, size, 1))
        roots = rng.normal(size=(length, size, rng.integers(1, size + 1)))
        return roots @ roots.transpose(0, 2, 1)

    x = [rng.normal(size=dx)]
    for t, mode in enumerate(rng.integers(dz + 1, size=n)):
        y = rng.uniform(low[t, :, mode], high[t, :, mode])
        x.append(A[t] @ x[-1] + B[t] @ y + C[t] @ np.eye(dz + 1)[mode, 1:] + f[t])
    return {
        "A": A, "B": B, "C": C, "f": f, "Q": cost(n + 1, dx), "R": cost(n, dy), "S": cost(n, dz),
        "G": low[:, :, 1:], "H": high[:, :, 1:], "idle_lower": low[:, :, 0],
        "idle_upper": high[:, :, 0], "periods": n, "initial": x[0] if seed % 5 < 2 else None,
        "lower": x - rng.uniform(0.1, 3, (n + 1, dx)),
        "upper": x + rng.uniform(0.1, 3, (n + 1, dx)),
        "q": rng.normal(size=(n + 1, dx)) * (seed % 7 == 0),
        "r": rng.normal(size=dy) * (seed % 7 == 0),
    }  # fmt: skip


def feasible_plans(given, tilt=None):
    """(cost, x, y, z) of each feasible schedule. A random `tilt` drives x and y to an extreme."""
    n, dx, dy = given["B"].shape
    dz = given["C"].shape[2]
    x, y, z = ca.SX.sym("x", dx, n + 1), ca.SX.sym("y", dy, n), ca.SX.sym("z", dz, n)
    cost = sum(ca.bilin(given["Q"][t], x[:, t]) for t in range(n + 1))
    cost += ca.dot(given["q"].T, x)
    dynamics = []
    for t in range(n):
        A, B, C, R, S, f = (ca.DM(given[name][t]) for name in "ABCRSf")
        cost += ca.bilin(R, y[:, t]) + ca.bilin(S, z[:, t]) + ca.dot(given["r"], y[:, t])
        dynamics.append(A @ x[:, t] + B @ y[:, t] + C @ z[:, t] + f - x[:, t + 1])
    unknowns = ca.veccat(x, y)
    if tilt is not None:
        cost = ca.sumsqr(unknowns - 20 * tilt.normal(size=unknowns.numel()))
    problem = {"x": unknowns, "p": ca.vec(z), "f": cost, "g": ca.vertcat(*dynamics)}
    options = {"error_on_fail": False, "daqp": {"eps_prox": 1e-4, "eta_prox": 1e-10}}
    solver = ca.qpsol("schedule", "daqp", problem, options)
    # The cost that the solver reports includes its proximal term.
    cost_at, plans = ca.Function("cost", [unknowns, z], [cost]), []
    for modes in itertools.product(range(dz + 1), repeat=n):
        bounds = []
        for states, idle, on in (("lower", "idle_lower", "G"), ("upper", "idle_upper", "H")):
            own = given[states].copy()
            if given["initial"] is not None:
                own[0] = given["initial"]
            by_mode = np.dstack([given[idle], given[on]])
            bounds.append(np.append(own, by_mode[np.arange(n), :, modes]))
        schedule = np.eye(dz + 1)[list(modes), 1:]
        found = solver(p=schedule.ravel(), lbx=bounds[0], ubx=bounds[1], lbg=0, ubg=0)
        if solver.stats()["success"]:
            states, controls = np.split(found["x"].full().ravel(), [x.numel()])
            plans.append(
                (
                    float(cost_at(found["x"], schedule.T)),
                    states.reshape(-1, dx),
                    controls.reshape(n, dy),
                    schedule,
                )
            )
    return plans
