"""The compiled dual simplex method, beside SciPy's linprog on random programs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from dcnep.model.errors import SolveError
from dcnep.operation.lp.highs import HighsSolver
from dcnep.operation.lp.program import INF, Program
from dcnep.operation.lp.simplex import proof, records, solver
from dcnep.operation.lp.simplex.method import dual_simplex
from dcnep.operation.lp.simplex.solver import DualSimplex
from dcnep.operation.lp.solver import Basis


def add_rows(program, random, inside, count):
    """Sparse rows of every kind that `inside` keeps. Whole numbers make many ties."""
    columns = random.integers(len(inside), size=(3, count))
    factors = random.choice([-2, -1, -0.37, 0.01, 1, 1, 3], size=(3, count))
    total = (inside[columns] * factors).sum(axis=0)
    below, above = random.choice([(0, 0), (0, INF), (INF, 0), (INF, 1), (1, 1)], count).T
    program.rows(count, total - below, total + above, list(zip(columns, factors, strict=True)))


def random_program(random, size):
    program, inside = Program(solver=DualSimplex()), random.integers(4, size=size).astype(float)
    upper = inside + random.choice([0, 1, 2, INF], size)
    x = program.columns(size, 0.0, upper)
    program.add_cost("fuel", [(x, random.choice([-3, -1, 0, 0, 1, 2.5, 1e6], size))])
    program.rows(size, -INF, 9.0, [(x, 1.0)])
    add_rows(program, random, inside, size // 2)
    return program, inside


def assert_as_linprog(program):
    """Also that the duals prove the cost. Returns whether there is a solution."""
    solved, lp = program.solve(), program.solver.arrays()
    assert isinstance(program.solver, DualSimplex)
    matrix = sparse.csr_array(tuple(lp.matrix), shape=(len(lp.row_lower), len(lp.cost))).toarray()
    rows, limit = np.vstack([matrix, -matrix]), np.r_[lp.row_upper, -lp.row_lower]
    finite = np.isfinite(limit)
    known = linprog(lp.cost, rows[finite], limit[finite], bounds=np.c_[lp.lower, lp.upper])
    assert known.status == (0 if solved else 2)
    if solved:
        assert program.objective == pytest.approx(known.fun, rel=1e-9, abs=1e-5)
        assert (rows @ program.x <= limit + 1e-7).all()
        reduced = lp.cost - program.row_duals() @ matrix
        assert program.reduced_costs() == pytest.approx(reduced, abs=1e-5)
        assert (reduced[program.x > lp.lower + 1e-6] < 1e-5).all()
        assert (reduced[program.x < lp.upper - 1e-6] > -1e-5).all()
    return solved


def changes_agree(seed, size):
    """How many of the solves have a solution, as a dive and lazy limits would change a program."""
    random = np.random.default_rng(seed)
    program, inside = random_program(random, size)
    solved = [assert_as_linprog(program)]
    for _ in range(3):
        held = random.choice(size, 2, replace=False)
        to = random.integers(3, size=2).astype(float)
        program.solver.set_column_bounds(held, to, to)
        solved.append(assert_as_linprog(program))
        program.reset_bounds()
        add_rows(program, random, inside, 3)
        solved.append(assert_as_linprog(program))
    return solved


def test_answers_are_those_of_linprog_as_programs_change():
    solved = [each for seed in range(30) for each in changes_agree(seed, 10 + seed**2 // 4)]
    assert 20 < solved.count(False) < 100


def test_no_index_leaves_its_array(monkeypatch):
    """As Python, which checks each one. The large program needs more than one inversion."""
    monkeypatch.setattr(dual_simplex, "interpreted", True)
    monkeypatch.setattr(dual_simplex, "is_compiled", lambda: True)
    monkeypatch.setattr(dual_simplex, "_entry", None)
    assert changes_agree(1, 12)[0]
    assert assert_as_linprog(random_program(np.random.default_rng(2), 300)[0])


@pytest.mark.parametrize("share_basic", [0.0, 0.3, 0.7, 1.0])
def test_any_guess_will_do_as_a_basis(share_basic):
    random = np.random.default_rng(3)
    program, _ = random_program(random, 80)
    chances = [(1 - share_basic) / 2, share_basic, (1 - share_basic) / 2]
    guess = (random.choice(np.array([-1, 0, 1], np.int8), n, p=chances) for n in (80, 120))
    program.start_from(Basis(*guess))
    assert assert_as_linprog(program)


def two_plants(lower=0.0, price=3.0):
    """5 MW from 2 MW at a price of 1, and any amount at `price`."""
    program = Program(solver=DualSimplex())
    x = program.columns(2, [0.0, lower], [2.0, INF])
    program.add_cost("fuel", [(x, np.array([1.0, price]))])
    program.rows(1, 5.0, INF, [(x, 1.0)])
    return program


@pytest.mark.parametrize(
    ("x", "dual", "optimal"),
    [((2, 3), 3, True), ((1, 4), 3, False), ((2, 2), 3, False), ((2, 3), 2, False),
     ((2, 4), 3, False), ((3, 2), 3, False), ((2, np.nan), 3, False)],
)  # fmt: skip
def test_only_the_optimum_passes_the_proof(x, dual, optimal):
    variables, rows = np.zeros(3, records.VARIABLE), np.zeros(1, records.ROW)
    variables["cost"], variables["x"][:2], rows["dual"] = (1, 3, 0), x, dual
    variables["lower"], variables["upper"] = (0, 0, -INF), (2, INF, -5)
    lp = records.Lp(variables, rows, np.array([0, 2]), np.arange(2), np.ones(2), None)
    assert proof.is_optimal(lp, 1e-7) == optimal
    rows["dual"] = 1
    assert not proof.is_infeasible(lp)
    variables["upper"][1] = 2.9
    assert proof.is_infeasible(lp)


def test_highs_takes_over_where_there_is_no_proof(monkeypatch):
    program = two_plants()
    assert program.solve()
    program.rows(1, -INF, 1.0, [(np.arange(1), 1.0)])
    monkeypatch.setattr(solver, "_ITERATIONS_A_ROW", -1000)
    assert program.solve()
    assert isinstance(program.solver, HighsSolver)
    assert (*program.x, program.objective, *program.row_duals()) == (1, 4, 13, 3, -2)


def test_highs_solves_where_nothing_can_be_compiled(monkeypatch):
    monkeypatch.setattr(dual_simplex, "interpreted", True)
    program = two_plants()
    assert program.solve()
    assert isinstance(program.solver, HighsSolver)
    assert program.objective == 11


@pytest.mark.parametrize("fault", [{"price": -1.0}, {"lower": np.nan}])
def test_an_unbounded_or_faulty_program_is_an_error(fault):
    with pytest.raises(SolveError):
        two_plants(**fault).solve()
