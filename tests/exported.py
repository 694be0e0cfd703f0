"""A system's NumPy source, run. It needs no compilation, so tests can try many models."""

from types import SimpleNamespace

import numpy as np


class Exported:
    def __init__(self, system, parameters=None):
        names = {}
        exec(system.source("numpy"), names)
        self.module = module = SimpleNamespace(**names)
        self.parameters = {**module.DEFAULTS, **(parameters or {})}
        tables = module.tables(names.get("CLIQUES") or module.DEGREES)
        self.constants = module.constants(tables, self.parameters)
        self.size = sum(int(np.prod(shape)) for shape in module.shapes(self.constants))

    def rhs(self, y):
        return self.module.rhs(0.0, y, self.parameters)

    def unpack(self, y):
        return self.module.unpack(y, self.constants)

    def totals(self, y):
        """Shares of nodes, then edges per node."""
        return np.array(self.module.totals(self.unpack(y), self.constants)[:-1], float)

    def counts(self):
        return self.module.classes(self.module.DEGREES, len(self.module.STATES))
