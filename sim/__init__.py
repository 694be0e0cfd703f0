"""The exact simulator, and the validation of closures against it."""

from eqgen.sim.ensemble import Ensemble
from eqgen.sim.simulate import simulate
from eqgen.sim.sweep import sweep
from eqgen.sim.transition import Transition, transition
from eqgen.sim.validate import Validation, validate

__all__ = ["Ensemble", "Transition", "Validation", "simulate", "sweep", "transition", "validate"]
