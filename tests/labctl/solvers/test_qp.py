import numpy as np
import pytest
from scipy.optimize import linprog

from labctl import InputError
from labctl.solvers.qp import QuadraticProgram

KINDS = (
    "dense", "diagonal", "diagonal with zeros", "semidefinite", "linear", "many rows", "repeated rows",
    "weakly active", "opposed rows", "rows within A", "ill-conditioned", "nearly linear", "mixed units",
    "loose rows",
)  # fmt: skip


def planted(kind, seed):
    """A problem built backwards from its optimality conditions, and its optimum."""
    rng = np.random.default_rng([seed, *kind.encode()])
    n = int(rng.integers(2, 30))
    m, p = int(rng.integers(0, n // 2 + 1)), int(rng.integers(2, n + 3))
    if kind in ("many rows", "linear", "nearly linear") or seed % 4 == 0:
        p += 2 * n
    root = rng.normal(size=(n, {"semidefinite": n // 3, "linear": 0}.get(kind, 2 * n)))
    Q = root @ root.T
    if kind.startswith("diagonal"):
        Q = np.diag(10 ** rng.uniform(-2, 2, n) * (rng.random(n) > 0.4 * kind.endswith("zeros")))
    if kind == "ill-conditioned":
        turn = np.linalg.qr(root)[0]
        Q = (turn * np.logspace(0, -8, n)) @ turn.T
    if kind == "nearly linear":
        Q *= 1e-8
    G, A, x = rng.normal(size=(p, n)), rng.normal(size=(m, n)), rng.normal(size=n)
    active = rng.random(p) < 0.4
    z, slack = active * rng.uniform(0.1, 2, p), ~active * rng.uniform(0.1, 2, p)
    if kind == "repeated rows":
        G, z, slack, A = np.vstack([G, 3 * G]), np.tile(z, 2), np.append(slack, 3 * slack), np.vstack([A, A])
    if kind == "weakly active":
        z *= rng.random(p) < 0.5
    if kind == "opposed rows":
        G[1], slack[:2] = -G[0], 0
    if kind == "rows within A":
        G[:2] = rng.normal(size=(2, m)) @ A
    if kind == "loose rows":
        slack *= 10 ** rng.uniform(0, 12, p)
    q = -(Q @ x + G.T @ z + A.T @ rng.normal(size=len(A)))
    h, b = G @ x + slack, A @ x
    if kind == "mixed units":
        unit, row = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, p)
        return (Q * np.outer(unit, unit), q * unit, G * unit * row[:, None], h * row, A * unit, b), x / unit
    return (Q, q, G, h, A, b), x


def assert_optimal(problem, best, found):
    Q, q, G, h, A, b = problem
    assert found.status == "optimal"
    assert found.objective == pytest.approx(best @ Q @ best / 2 + q @ best, rel=1e-7, abs=1e-7)
    assert found.objective == pytest.approx(found.x @ Q @ found.x / 2 + q @ found.x, rel=1e-9, abs=1e-9)
    assert (G @ found.x - h <= 1e-7 * (1 + abs(h))).all()
    np.testing.assert_allclose(A @ found.x, b, atol=1e-7)
    np.testing.assert_allclose(Q @ found.x + G.T @ found.z + A.T @ found.y, -q, atol=1e-7, rtol=1e-6)
    assert (found.z >= 0).all()


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_a_planted_optimum(kind, warm):
    for seed in range(60):
        problem, best = planted(kind, seed)
        found = QuadraticProgram(*problem).solve(warm=warm)
        assert_optimal(problem, best, found)
        if kind not in ("diagonal with zeros", "semidefinite", "linear", "nearly linear", "ill-conditioned"):
            np.testing.assert_allclose(found.x, best, rtol=1e-6, atol=1e-9 * abs(best).max())


@pytest.mark.parametrize("kind", KINDS[:10])
def test_re_solves_and_updates_match_piqp(kind):
    piqp = pytest.importorskip("piqp")
    for seed in range(8):
        (Q, q, G, h, A, b), inside = planted(kind, seed)
        rng, program = np.random.default_rng(seed), QuadraticProgram(Q, q, G, h, A, b)
        for step in range(4):
            if step == 2:
                G = G * rng.choice([-1, 1], G.shape)
                program.update(G)
            inside = inside + 0.1 * rng.normal(size=len(q))
            h, b = G @ inside + rng.uniform(0.01, 1, len(h)), A @ inside
            q = Q @ rng.normal(size=len(q)) - G.T @ rng.random(len(h))  # bounded, even where Q is flat
            peer = piqp.DenseSolver()
            peer.settings.eps_abs = peer.settings.eps_duality_gap_abs = 1e-10
            peer.settings.eps_rel = peer.settings.eps_duality_gap_rel = 1e-12
            peer.setup(*map(np.asfortranarray, (Q, q, A, b, G)), np.full(len(h), -np.inf), h)
            assert peer.solve() == piqp.PIQP_SOLVED
            found = program.solve(q, h, b)
            assert_optimal((Q, q, G, h, A, b), peer.result.x, found)
            if np.linalg.eigvalsh(Q)[0] > 1e-6:
                np.testing.assert_allclose(found.x, peer.result.x, atol=1e-6, rtol=0)


@pytest.mark.parametrize("rank", [0, 2, 12])
def test_infeasible_and_unbounded_problems_are_told_apart_as_by_highs(rank):
    seen = set()
    for seed in range(150):
        rng = np.random.default_rng([seed, rank])
        n, m, p = 6, int(rng.integers(0, 3)), int(rng.integers(1, 20))
        root, G, A = (rng.normal(size=(rows, n)) for rows in (rank, p, m))
        q, h, b = (rng.normal(size=size) for size in (n, p, m))
        feasible = linprog(0 * q, G, h, A, b, bounds=(None, None)).status == 0
        ray = linprog(q, G, 0 * h, np.vstack([A, root]), np.zeros(m + rank), bounds=(-1, 1)).fun < -1e-9
        found = QuadraticProgram(root.T @ root, q, G, h, A, b).solve()
        assert found.status == ("infeasible" if not feasible else "unbounded" if ray else "optimal")
        assert np.isnan([*found.x, found.objective]).all() == (found.status != "optimal")
        seen.add(found.status)
    assert len(seen) == (2 if rank > n else 3)


def test_closed_forms():
    assert QuadraticProgram([2, 4], [-2, 4]).solve().x == pytest.approx([1, -1])
    assert QuadraticProgram([[1]], [-3], [[2]], [2]).solve().z == pytest.approx([1])
    assert QuadraticProgram([1, 1], A=[[1, 1]], b=[2]).solve().y == pytest.approx([-1])
    assert QuadraticProgram([0, 0], A=np.eye(2), b=[2, 3]).solve().x == pytest.approx([2, 3])
    assert QuadraticProgram([1, 0], [0, 1]).solve().status == "unbounded"
    assert QuadraticProgram([1, 1], A=[[1, 1], [2, 2]], b=[1, 3]).solve().status == "infeasible"
    assert QuadraticProgram([1], G=[[0]], h=[-1]).solve().status == "infeasible"
    assert QuadraticProgram([1], G=[[1], [-1]], h=[1, -1.0001]).solve().status == "infeasible"


def test_a_warm_start_takes_one_factorisation_and_leaves_earlier_answers_alone():
    problem, _ = planted("many rows", 1)
    program = QuadraticProgram(*problem[:3], problem[3] + 0.1, *problem[4:])
    cold = program.solve(warm=False)
    x = cold.x.copy()
    warm = program.solve(problem[1] * 1.0001)
    assert (warm.status, warm.iterations) == ("optimal", 1) and cold.iterations > 1
    assert (cold.x == x).all() and (warm.x != x).any()


def test_the_iteration_cap_holds_and_is_reported():
    program = QuadraticProgram(*planted("linear", 3)[0])
    for warm in (False, True):
        capped = program.solve(warm=warm, max_iterations=2)
        assert (capped.status, capped.iterations) == ("iteration limit", 2) and capped.residual > 1e-8
    assert program.solve().status == "optimal"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QuadraticProgram([[1, 2], [2, 1]]), "not convex"),
        (lambda: QuadraticProgram([1, -1]), "negative diagonal"),
        (lambda: QuadraticProgram([[2, 1], [0, 2]]), "not symmetric"),
        (lambda: QuadraticProgram(np.ones((2, 3))), "Q has the shape"),
        (lambda: QuadraticProgram(1.0), "Q has the shape"),
        (lambda: QuadraticProgram([1, 1], G=[[1, 1]]), "Give h"),
        (lambda: QuadraticProgram([1, 1], G=[[1, 1, 1]], h=[1]), "G has the shape"),
        (lambda: QuadraticProgram([1, 1]).solve([1]), "q has the shape"),
        (lambda: QuadraticProgram([1, 1]).solve([1, np.nan]), "NaN"),
        (lambda: QuadraticProgram([1, 1]).solve([1, 1j]), "real numbers"),
        (lambda: QuadraticProgram([1, 1]).solve(max_iterations=0), "max_iterations"),
        (lambda: QuadraticProgram([1, 1]).update([[1, 1]]), "new program"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
