"""How the paper's finite size blurs the collapse of cooperation."""

import numpy as np
import pandas as pd

from eqgen.models import cd_switching
from eqgen.reproduction import style
from eqgen.reproduction.claims import EXTINCT
from eqgen.reproduction.plan import SIMULATION
from eqgen.reproduction.study import Study

_W, _CLOSURE = 0.1, "ame"
_SIMULATED_AT = np.linspace(0.5, 0.66, 9).round(2)


def chance_of_collapse(study: Study) -> style.Drawing:
    runs = (study.result(cd_switching, SIMULATION, u, _W).outcomes["C"] for u in _SIMULATED_AT)
    shares = np.array([np.mean(finals <= EXTINCT) for finals in runs])
    table = pd.DataFrame({"u": _SIMULATED_AT, SIMULATION: shares})
    figure = style.page(2.6)
    ax = figure.add_subplot()
    errors = np.sqrt(shares * (1 - shares) / study.size.runs)
    ax.errorbar(table["u"], shares, errors, fmt="o", color="black", markersize=3, label=SIMULATION)
    if (jump := study.jump(cd_switching, _CLOSURE, w=_W)) and jump.width:
        u, color = (
            np.linspace(_SIMULATED_AT[0], _SIMULATED_AT[-1], 101),
            style.LOOKS[_CLOSURE]["color"],
        )
        ax.plot(u, jump.chance(u), color=color, label=_CLOSURE)
        band = (jump.critical + side * jump.width for side in (-1, 1))
        ax.axvspan(*band, color=color, alpha=0.15, linewidth=0)
        table = table.assign(
            **{_CLOSURE: jump.chance(_SIMULATED_AT)}, critical=jump.critical, width=jump.width
        )
    ax.set(xlabel="cost-benefit ratio $u$", ylabel="chance of collapse")
    ax.set_title(style.point_title(w=_W, N=study.size.nodes))
    ax.legend(frameon=False)
    return style.Drawing(figure, table)
