"""Declare the rules of a process on a network; derive, solve and analyse its equations."""

import os as _os
import pathlib as _pathlib
import sys as _sys
import typing as _typing

from eqgen.lazy import imported as _imported
from eqgen.version import __version__ as __version__

# In a checkout, models/ and sim/ lie beside this package and not inside it.
_here = _pathlib.Path(__file__).parent
if not (_here / "models").is_dir():
    __path__.append(str(_here.parent))

# Rates and closure ratios need float64. JAX itself is imported only when it is used.
if _sys.modules.get("jax"):
    _sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    _os.environ.setdefault("JAX_ENABLE_X64", "1")

_HOMES = {
    "errors": ["EqgenError", "EqgenWarning"],
    "declare.symbols": [
        "Parameter",
        "clique",
        "edge",
        "fermi",
        "me",
        "other",
        "population",
        "time",
    ],
    "declare.schedules": ["schedule"],
    "declare.rules": [
        "Birth",
        "Connect",
        "Contact",
        "Copy",
        "Cut",
        "Die",
        "Flip",
        "Rewire",
        "Within",
    ],
    "declare.structure": ["Arrow"],
    "declare.model": ["Model"],
    "networks.degrees": ["Degrees", "Poisson", "PowerLaw", "Regular"],
    "networks.cliques": ["Cliques"],
    "networks.layers": ["Weighted"],
    "networks.mixing": ["Mixing"],
    "networks.files": ["read_network"],
    "networks.start": ["Start"],
    "systems.system": ["System", "derive"],
    "solving.cycle": ["Cycle"],
    "solving.peaks": ["Peak"],
    "solving.result": ["Result"],
    "solving.solve": ["solve"],
    "analysis.stability": ["Stability", "stability"],
    "analysis.branches": ["Bifurcation", "Diagram", "branches"],
    "analysis.transition": ["Transition", "transition"],
    "analysis.boundary": ["Boundary", "boundary"],
    "analysis.threshold": ["threshold"],
    "analysis.next_generation": ["reproduction_number"],
    "analysis.influence": ["influence"],
    "analysis.outbreak": ["outbreak"],
    "analysis.spread": ["Spread", "spread"],
    "fitting.fit": ["fit"],
    "fitting.found": ["Fit"],
    "sweeps.sweep": ["sweep"],
    "sweeps.files": ["load_sweep"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)

if _typing.TYPE_CHECKING:
    from eqgen import models as models
    from eqgen import plot as plot
    from eqgen import sim as sim
    from eqgen.analysis.boundary import Boundary as Boundary
    from eqgen.analysis.boundary import boundary as boundary
    from eqgen.analysis.branches import Bifurcation as Bifurcation
    from eqgen.analysis.branches import Diagram as Diagram
    from eqgen.analysis.branches import branches as branches
    from eqgen.analysis.influence import influence as influence
    from eqgen.analysis.next_generation import reproduction_number as reproduction_number
    from eqgen.analysis.outbreak import outbreak as outbreak
    from eqgen.analysis.spread import Spread as Spread
    from eqgen.analysis.spread import spread as spread
    from eqgen.analysis.stability import Stability as Stability
    from eqgen.analysis.stability import stability as stability
    from eqgen.analysis.threshold import threshold as threshold
    from eqgen.analysis.transition import Transition as Transition
    from eqgen.analysis.transition import transition as transition
    from eqgen.declare.model import Model as Model
    from eqgen.declare.rules import Birth as Birth
    from eqgen.declare.rules import Connect as Connect
    from eqgen.declare.rules import Contact as Contact
    from eqgen.declare.rules import Copy as Copy
    from eqgen.declare.rules import Cut as Cut
    from eqgen.declare.rules import Die as Die
    from eqgen.declare.rules import Flip as Flip
    from eqgen.declare.rules import Rewire as Rewire
    from eqgen.declare.rules import Within as Within
    from eqgen.declare.schedules import schedule as schedule
    from eqgen.declare.structure import Arrow as Arrow
    from eqgen.declare.symbols import Parameter as Parameter
    from eqgen.declare.symbols import clique as clique
    from eqgen.declare.symbols import edge as edge
    from eqgen.declare.symbols import fermi as fermi
    from eqgen.declare.symbols import me as me
    from eqgen.declare.symbols import other as other
    from eqgen.declare.symbols import population as population
    from eqgen.declare.symbols import time as time
    from eqgen.errors import EqgenError as EqgenError
    from eqgen.errors import EqgenWarning as EqgenWarning
    from eqgen.fitting.fit import fit as fit
    from eqgen.fitting.found import Fit as Fit
    from eqgen.networks.cliques import Cliques as Cliques
    from eqgen.networks.degrees import Degrees as Degrees
    from eqgen.networks.degrees import Poisson as Poisson
    from eqgen.networks.degrees import PowerLaw as PowerLaw
    from eqgen.networks.degrees import Regular as Regular
    from eqgen.networks.files import read_network as read_network
    from eqgen.networks.layers import Weighted as Weighted
    from eqgen.networks.mixing import Mixing as Mixing
    from eqgen.networks.start import Start as Start
    from eqgen.solving.cycle import Cycle as Cycle
    from eqgen.solving.peaks import Peak as Peak
    from eqgen.solving.result import Result as Result
    from eqgen.solving.solve import solve as solve
    from eqgen.sweeps.files import load_sweep as load_sweep
    from eqgen.sweeps.sweep import sweep as sweep
    from eqgen.systems.system import System as System
    from eqgen.systems.system import derive as derive
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that `eqgen --help` loads neither sympy nor JAX."""
        if name in ("models", "plot", "sim"):
            return _imported(f"eqgen.{name}")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'eqgen' has no attribute {name!r}")
        globals()[name] = getattr(_imported(f"eqgen.{_HOME_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "models", "plot", "sim"]
