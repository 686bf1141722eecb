"""Each family has one formula text, since abcli compiles once per text. The rest is parameters."""

from verification.problems.model import Family
from verification.scalar.families import bounded, linear, roots, solved, transformed

FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        linear.gbm,
        linear.seasonal,
        linear.ou,
        linear.forced,
        linear.brownian,
        roots.cir,
        roots.cev,
        roots.bessel,
        bounded.jacobi,
        bounded.wright_fisher,
        bounded.tangent,
        transformed.logit,
        transformed.sinh,
        transformed.gompertz,
        solved.double_well,
        solved.logistic,
        solved.rough,
        solved.column,
    )
}
