"""The findings as Markdown."""

from collections.abc import Mapping, Sequence

import pandas as pd

from eqgen.reproduction.claims import EQUAL, EXTINCT, NEAR, Claim
from eqgen.reproduction.figures import Plate
from eqgen.reproduction.plan import KMAX, QUICK, SEED, Size

COARSE = "Coarse version (--quick): few points and few runs"


def claims_table(claims: Sequence[Claim]) -> pd.DataFrame:
    found = (", ".join(f"{name}: {_cell(x)}" for name, x in c.found.items()) for c in claims)
    return pd.DataFrame(
        {
            "claim": [claim.statement for claim in claims],
            "found": list(found),
            "verdict": [claim.verdict for claim in claims],
        }
    )


def findings(
    size: Size, claims: pd.DataFrame, errors: pd.DataFrame, doubts: Mapping[str, str]
) -> str:
    paragraphs = [
        "# Lee, Malik and Mucha (2018), reproduced",
        *[f"**{COARSE}.** Run without --quick for the paper's sizes."] * (size == QUICK),
        f"Simulations have {size.nodes} nodes and seed {SEED}, with {size.curve_runs} runs a point "
        f"on the curves against u and w, and {size.runs} elsewhere. The AMEs have kmax = {KMAX}.",
        "## Claims",
        "The model is `cd_switching` unless named. AME is `ame-lee2018`, our reading of the "
        "printed equations; the authors' code may differ from them. "
        f"Near is within {NEAR:g}, shares agree within {EQUAL:g}, and a share up to {EXTINCT:g} "
        "has died out.",
        _markdown(claims),
        "## Mean absolute error against simulation over the (u, w) grid",
        "`ame-lee2018` does not conserve edges. Edge shares are of the initial edges, so what it "
        "loses (edge drift) lowers its C-C and its utility in every figure. Points that are in "
        "doubt under any method are left out for all.",
        _markdown(errors),
    ]
    if doubts:
        paragraphs += [
            "## In doubt",
            "Such points of a sweep are marked in the figures, or blank if they failed, and their "
            "status is in the data. A claim that rests on a value in doubt is undecided.",
            "\n".join(f"- {name}. {reason}" for name, reason in doubts.items()),
        ]
    return "\n\n".join(paragraphs)


def gallery(figures: Sequence[Plate]) -> str:
    shown = (
        f"![{name}]({name}.png)\n\n{caption} [PDF]({name}.pdf), [data]({name}.csv)."
        for name, _, caption in figures
    )
    return "\n\n".join(["## Figures", *shown])


def _markdown(table: pd.DataFrame) -> str:
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(value: object) -> str:
    return f"{round(value, 3) + 0:.3f}" if isinstance(value, float) else str(value)
