"""Small random problems, and oracles that share no code with the package."""

import itertools

import cvxpy as cp
import numpy as np

from miocp.hybrid.relaxations import MixedInputProblem

# Holding the state near 0 takes a duty cycle, so the relaxation is fractional throughout.
CHOPPER = MixedInputProblem(
    A=[[0.9, 0.4], [0, 1]], B=[[-1, -0.7], [0, 0]], Qx=[1, 0], Qu=0.3, initial=[0, 1], periods=8
)


def random_problem(seed, periods=3, real=None, diagonal=False, constrained=True):
    """Up to 3 states, stable or not. A random schedule is feasible, but seldom every one."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 4), 2 + (rng.integers(0, 3) if real is None else real)
    binary = np.sort(rng.permutation(m)[:2])
    A, B, x = rng.normal(size=(n, n)), rng.normal(size=(n, m)), 3 * rng.normal(size=n)
    A *= rng.uniform(0.5, 1.3) / np.abs(np.linalg.eigvals(A)).max()
    Wx, Wf, Wu = (
        rng.normal(size=(max(n - 1, 1), n)),
        rng.normal(size=(n, n)),
        rng.normal(size=(m, m)),
    )
    Qu = Wu.T @ Wu + 0.1 * np.eye(m)
    data = {"A": A, "B": B, "Qx": Wx.T @ Wx, "Qf": Wf.T @ Wf, "initial": x, "binary": binary}
    data |= {"Qu": np.diag(Qu) if diagonal else Qu, "periods": periods}
    if constrained:
        Hx, Hu, rows = rng.normal(size=(3, n)), rng.normal(size=(3, m)) * [[1], [1], [0]], []
        for u in rng.uniform(-0.5, 0.5, (periods, m)):
            u[binary] = rng.integers(0, 2, 2)
            rows.append(Hx @ x + Hu @ u)
            x = A @ x + B @ u
        h = -np.max([*rows, np.where([0, 0, 1], Hx @ x, -np.inf)], axis=0) - 0.1
        data |= {"Hx": Hx, "Hu": Hu, "h": h, "input_lower": -0.6, "input_upper": 0.7}
    return MixedInputProblem(**data)


def simulate(p, u):
    x = [p.initial]
    for inputs in u:
        x.append(p.A @ x[-1] + p.B @ inputs)
    return x


def cost(p, u):
    x = simulate(p, u)
    running = sum(x[t] @ p.Qx @ x[t] + u[t] @ p.Qu @ u[t] for t in range(p.periods))
    return (running + x[-1] @ p.Qf @ x[-1]) / 2


def assert_is_plan(p, plan):
    x = np.array(simulate(p, plan.u))
    np.testing.assert_allclose(plan.x, x, atol=1e-6)
    np.testing.assert_allclose(plan.objective, cost(p, plan.u), rtol=1e-7)
    assert np.isin(plan.u[:, p.binary], (0, 1)).all()
    assert (x[:-1] @ p.Hx.T + plan.u @ p.Hu.T + p.h <= 1e-6).all()
    assert (p.Hx @ x[-1] + p.h <= 1e-6)[~p.Hu.any(axis=1)].all()
    assert (p.input_lower <= plan.u).all() and (plan.u <= p.input_upper).all()


def _statement(p):
    """The inputs, the cost of the states, and the constraints without integrality."""
    u, x = cp.Variable((p.periods, len(p.Qu))), cp.Variable((p.periods + 1, len(p.A)))
    rows = [x[0] == p.initial, x[1:] == x[:-1] @ p.A.T + u @ p.B.T]
    for i, (lower, upper) in enumerate(zip(p.input_lower, p.input_upper)):
        rows += [u[:, i] >= lower] * bool(lower > -np.inf) + [u[:, i] <= upper] * bool(
            upper < np.inf
        )
    for Hx, Hu, h in zip(p.Hx, p.Hu, p.h):
        rows.append(x[:-1] @ Hx + u @ Hu + h <= 0 if Hu.any() else x @ Hx + h <= 0)
    return u, _squares(x[:-1], p.Qx) + _squares(x[-1:], p.Qf), rows


def _squares(rows, weight):
    values, vectors = np.linalg.eigh(weight)
    return cp.sum_squares(rows @ (vectors * np.sqrt(np.maximum(values, 0)))) / 2


def _minimum(objective, rows):
    return cp.Problem(cp.Minimize(objective), rows).solve("CLARABEL")


def enumerated_optimum(p):
    u, state_cost, rows = _statement(p)
    schedule = cp.Parameter((p.periods, len(p.binary)))
    fixed = [u[:, i] == schedule[:, k] for k, i in enumerate(p.binary)]
    qp, costs = cp.Problem(cp.Minimize(state_cost + _squares(u, p.Qu)), rows + fixed), []
    for bits in itertools.product((0.0, 1.0), repeat=schedule.size):
        schedule.value = np.reshape(bits, schedule.shape)
        costs.append(qp.solve("CLARABEL", warm_start=False))
    return min(costs)


def _lifted(u, binary):
    """U, with U ⪰ uuᵀ and U[i, i] = u[i] for the binaries."""
    bordered = cp.Variable((u.size + 1, u.size + 1), PSD=True)
    rows = [bordered[-1, -1] == 1, bordered[-1, :-1] == u]
    return bordered[:-1, :-1], rows + [bordered[i, i] == u[i] for i in binary]


def printed_qp(p):
    """The paper's (6)."""
    u, state_cost, rows = _statement(p)
    return _minimum(state_cost + _squares(u, p.Qu), rows)


def printed_stagewise_sdp(p):
    """The paper's (9), with the real inputs lifted too."""
    u, objective, rows = _statement(p)
    for t in range(p.periods):
        U, own = _lifted(u[t], p.binary)
        objective, rows = objective + cp.trace(p.Qu @ U) / 2, rows + own
    return _minimum(objective, rows)


def printed_standard_sdp(p):
    """The paper's (10), with the cost's coefficients found by simulation."""
    u, _, rows = _statement(p)
    units, constant = np.eye(u.size).reshape(-1, *u.shape), cost(p, np.zeros(u.shape))
    linear = np.array([cost(p, a) - cost(p, -a) for a in units]) / 2
    hessian = np.array([[cost(p, a + b) - cost(p, a) - cost(p, b) for a in units] for b in units])
    flat = cp.vec(u, order="C")
    U, own = _lifted(flat, np.arange(u.size).reshape(u.shape)[:, p.binary].ravel())
    return _minimum(cp.trace((hessian + constant) @ U) / 2 + linear @ flat + constant, rows + own)
