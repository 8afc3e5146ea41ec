# %% [markdown]
# # Symbols and algebra
#
# The symbols that the derivations share, and a few tools with no physics in them: a quick exact inverse,
# Gaussian expectations of polynomials, and the step from an expression to a NumPy function.

# %%
#| default_exp theory._algebra

# %%
#| export
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

sigma_p, sigma_e, delta = sp.symbols(r"sigma_p sigma_\varepsilon delta", positive=True)
n_p, n_e, alpha_rms = sp.symbols(r"n_p n_\varepsilon \alpha_{\mathrm{rms}}", nonnegative=True)
b_p = sp.Symbol("b_p", real=True)

q, u, e1, e2 = sp.symbols(r"q u \varepsilon_1 \varepsilon_2", real=True)
gamma1, gamma2, alpha, ia1, ia2 = sp.symbols("gamma_1 gamma_2 alpha Gamma_1 Gamma_2", real=True)
p, e = sp.symbols(r"p \varepsilon", positive=True)
theta_p, theta_e, dtheta = sp.symbols(r"theta_p theta_e \delta\theta", real=True)

X = sp.ImmutableMatrix([q, u, e1, e2])  # what is measured of a galaxy
THETA = (gamma1, gamma2, alpha, ia1, ia2)  # what is estimated
NULL = dict.fromkeys(THETA, sp.S.Zero)


def inverse(matrix: sp.Matrix) -> sp.ImmutableMatrix:
    """The exact inverse of a matrix of rational functions."""
    return sp.ImmutableMatrix(DomainMatrix.from_Matrix(matrix, composite=True).to_field().inv().to_Matrix())


def _by_term(fraction: sp.Expr) -> sp.Expr:
    numerator, denominator = sp.fraction(fraction)
    terms = sp.Poly(numerator, *X).terms()
    return sp.Add(*(sp.factor(c / denominator) * sp.prod(map(pow, X, ns)) for ns, c in terms))


def solve_linear(matrix: sp.Matrix, polynomials: sp.Matrix) -> sp.Matrix:
    """matrix⁻¹ × a column of polynomials in X, with each coefficient in its lowest terms."""
    both = DomainMatrix.from_Matrix(matrix.row_join(polynomials), composite=True).to_field()
    return (both[:, :-1].inv() * both[:, -1]).to_Matrix().applyfunc(_by_term)


def expectation(polynomial: Any, covariance: sp.Matrix) -> Any:
    """The mean of a polynomial in X, or of a matrix of them, for a zero-mean Gaussian (Isserlis' theorem)."""

    @cache
    def moment(factors: tuple[int, ...]) -> sp.Expr:
        if not factors:
            return sp.S.One
        first, rest = factors[0], factors[1:]
        return sp.Add(*(covariance[first, j] * moment(rest[:k] + rest[k + 1 :]) for k, j in enumerate(rest)))

    def mean(expression: sp.Expr) -> sp.Expr:
        terms = sp.Poly(expression, *X).terms()
        return sp.Add(*(c * moment(tuple(i for i, n in enumerate(ns) for _ in range(n))) for ns, c in terms))

    return polynomial.applyfunc(mean) if polynomial.is_Matrix else mean(polynomial)


def numeric(arguments: Sequence[sp.Symbol], expression: Any) -> Callable[..., Any]:
    """The NumPy function of `arguments` that evaluates `expression`."""
    return sp.lambdify(arguments, expression, "numpy", cse=True, dummify=True, docstring_limit=0)


# %%
assert expectation(q**4 + q * u**3 + e1, sp.diag(2, 1, 1, 1)) == 12
assert inverse(sp.Matrix([[p, 1], [0, e]])) == sp.Matrix([[1 / p, -1 / (p * e)], [0, 1 / e]])
