"""Births and deaths. The unknowns stay per living node, and one more holds the population's size.

Every closure's terms are in proportion to the size. So they keep their form, and each unknown is
only diluted at the rate at which the population grows.
"""

from collections.abc import Iterator

import sympy as sp

from eqgen.closures.notation import LEAST_SIZE, Counted, counting
from eqgen.closures.terms import Contribution
from eqgen.declare.events import SIZE
from eqgen.declare.symbols import Ratio

# With groups, each holds an equal part of it.
OWN_SIZE = counting("size", Counted("size"))


def per_living_node(births: sp.Expr) -> sp.Expr:
    """From births per node of the start. What cancels stays right as the population dies out.

    Immigrants would replace a smaller population than `LEAST_SIZE` within the rounding of the time.
    They are slowed there, which leaves the size exact, and an error of LEAST_SIZE / size in shares.
    """

    divisor = sp.Max(SIZE, LEAST_SIZE)

    def divided(term: sp.Expr) -> sp.Expr:
        power = term.as_powers_dict()[SIZE]
        return term / SIZE if sp.sympify(power >= 1) is sp.true else Ratio(term, divisor)

    return sp.Add(*map(divided, sp.Add.make_args(births)))


def diluted(unknown: sp.Expr, births: sp.Expr, deaths: sp.Expr) -> Contribution:
    return Contribution(unknown, (deaths - births) * unknown, (births,))


def growing(births: sp.Expr, groups: int, deaths: sp.Expr) -> Iterator[Contribution]:
    """Births are per node of the start, and deaths per living node.

    The groups share the newborn equally, so that a gap between their parts can only fade. Births
    read the size as all classes do. So the Jacobian's sparse part, which is factorised alone, holds
    the deaths, and not their difference from the births, which settles at 0.
    """
    yield Contribution(OWN_SIZE, births / (groups or 1))
    yield Contribution(OWN_SIZE, -deaths * OWN_SIZE, (deaths,))
