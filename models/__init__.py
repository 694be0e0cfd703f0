"""The catalogue: models from the literature, as declarations."""

import typing as _typing

from eqgen.lazy import imported as _imported

if _typing.TYPE_CHECKING:
    from eqgen.declare.model import Model

_FAMILIES = {
    "partner_switching": ["cd_switching", "dd_switching"],
    "games": ["game_switching", "rps_switching"],
    "updating": ["death_birth", "birth_death", "imitation"],
    "epidemics": ["sis", "sir", "adaptive_sis", "adaptive_sir"],
    "compartments": ["seir", "sirs", "quarantine"],
    "structured": ["paused_sis", "awareness", "seir_by_age"],
    "cliques": ["household_sir", "simplicial", "group_contagion"],
    "demography": ["sir_demography", "growing_sis", "preferential_attachment"],
    "forcing": ["sir_lockdown", "seasonal_sirs"],
    "linking": ["active_linking", "link_activation"],
    "voters": ["voter", "adaptive_voter_random", "adaptive_voter_same"],
    "nonlinear_voters": ["q_voter", "nonlinear_voter"],
    "spins": ["glauber", "majority_vote"],
    "cascades": ["watts_threshold", "weighted_threshold"],
    "spreading": ["naming_game", "daley_kendall", "bass"],
}
__all__ = [name for names in _FAMILIES.values() for name in names]


def __getattr__(name: str) -> "Model":
    """A family is declared when it is first used: all of them take a fifth of a second."""
    for family, names in _FAMILIES.items():
        if name in (family, *names):
            module = _imported(f"{__name__}.{family}")
            return module if name == family else getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
