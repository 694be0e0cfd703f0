"""Write what comes from the code: python -m docs.generate [GUIDE.md ...]

The catalogue, the references and the table of what each closure takes are always written. Each
guide that is named, or with "all" every one, has its examples run, and gets their output and
figures.
"""

import argparse
import importlib
import inspect
import pkgutil
import re
import sys
import warnings
from pathlib import Path

import sympy as sp

import eqgen as eg
from docs import examples
from docs.reference import api_page
from eqgen.analysis.seed_equations import MEAN_DEGREE
from eqgen.cli import build_parser
from eqgen.closures import CLOSURES
from eqgen.closures.features import Feature
from eqgen.closures.noise import noise_of

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by `python -m docs.generate`. Edit the code, not this page. -->\n"


def families() -> dict:
    """The module that declares each model."""
    modules = [
        importlib.import_module(f"eqgen.models.{module.name}")
        for module in pkgutil.iter_modules(eg.models.__path__)
    ]
    return {
        name: next(m for m in modules if re.search(rf"^{name} = ", inspect.getsource(m), re.M))
        for name in eg.models.__all__
    }


def mathematics(system: eg.System) -> str:
    return "```math\n" + system.equations.latex().replace("align*", "aligned") + "\n```"


def thresholds(model: eg.Model) -> list[str]:
    names, rows = {MEAN_DEGREE: r"\langle k \rangle"}, ["| network | threshold |", "|---|---|"]
    for network, regular in (("Poisson", False), ("regular", True)):
        formula = eg.threshold(eg.derive(model, "pa", regular=regular), "beta")
        rows.append(rf"| {network} | $\beta = {sp.latex(formula, symbol_names=names)}$ |")
    lead = "Above this [threshold](../transitions.md#a-threshold-as-a-formula), a seed invades:"
    return [lead, "\n".join(rows)]


def model_page(model: eg.Model, family) -> str:
    rules = [f"{number}. `{rule.name}`" for number, rule in enumerate(model.rules, 1)]
    parts = [
        f"# {model.name}",
        f"{model.description}. Source: {model.source}.",
        "## Declaration",
        f"From `models/{Path(family.__file__).name}`, with the rest of its family:",
        f"```python\n{inspect.getsource(family)}```",
        "A superscript in brackets below is the number of a rule. The other symbols are in "
        "[Equations and solving](../solving.md#reading-the-equations).",
        "\n".join(rules),
    ]
    if family.__name__.endswith("cliques"):
        heading = "## Master equations for cliques"
        return "\n\n".join([*parts, heading, mathematics(eg.derive(model, "clique"))])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", eg.EqgenWarning)
        pairs = eg.derive(model, "pa", partner=False)
    parts += [
        "## Pair approximation",
        *(str(warning.message) for warning in caught),
        *["This is the form without [the partner](../closures.md#what-each-does)."]
        * bool(model.payoff),
        mathematics(pairs),
        *(thresholds(model) if family.__name__.endswith("epidemics") else ()),
        "## Approximate master equations",
        mathematics(eg.derive(model, "ame")),
    ]
    return "\n\n".join(parts)


def catalogue_index(models: list) -> str:
    rows = [
        f"| [{m.name}]({m.name}.md) | {m.description} | "
        + ", ".join(f"{name} = {p.default:g}" for name, p in m.parameters.items())
        + " |"
        for m in models
    ]
    intro = "Import these from `eqgen.models`, or name them on the command line."
    table = "\n".join(["| model | what it is | defaults |", "|---|---|---|", *rows])
    return f"# Catalogue\n\n{intro}\n\n{table}"


def cli_page() -> str:
    parts = [
        "# Command reference",
        "MODEL is a catalogue name, or `file.py:name`. Results go to standard output, and with "
        "`--json` that is one object alone. Warnings and progress go to standard error. Bad input "
        "ends with a message and the exit code 2.",
    ]
    actions = build_parser()._actions
    (commands,) = (action for action in actions if isinstance(action, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        rows = ["| option | meaning |", "|---|---|"]
        for action in parser._actions[1:]:
            value = action.metavar or "\\|".join(action.choices or [action.dest.upper()])
            words = [", ".join(action.option_strings), value * (action.nargs != 0)]
            rows.append(f"| `{' '.join(filter(None, words))}` | {action.help or ''} |")
        parts += [f"## eqgen {name}", parser.description, "\n".join(rows)]
    return "\n\n".join(parts)


def what_closures_take() -> str:
    traits = [closure.traits for closure in CLOSURES.values()]
    options = dict.fromkeys(option for each in traits for option in each.options)
    takes = {
        feature.value: [feature not in each.refusals for each in traits] for feature in Feature
    }
    # A rule on nodes can have no second effect but on edges.
    takes[Feature.SEVERAL_EFFECTS_ON_NODE.value] = [
        not {Feature.SEVERAL_EFFECTS_ON_NODE, Feature.CHANGE_OF_EDGES} & {*each.refusals}
        for each in traits
    ]
    takes["`spread` and a jump's width, without births or deaths"] = [
        bool(noise_of(x)) for x in CLOSURES.values()
    ]
    takes |= {f"the option `{name}`": [name in each.options for each in traits] for name in options}
    rows = [["", *(f"`{name}`" for name in CLOSURES)], ["---"] * (1 + len(traits))]
    rows += [[what, *("yes" if x else "no" for x in row)] for what, row in takes.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def with_table(guide: Path, table: str) -> str:
    """The guide as it stands, with this table between its two marks."""
    opening = "<!-- table written by `python -m docs.generate` -->"
    closing = "<!-- end of table -->"
    before, rest = guide.read_text(encoding="utf-8").split(opening)
    _, after = rest.split(closing)
    return f"{before}{opening}\n\n{table}\n\n{closing}{after}"


def pages() -> dict[Path, str]:
    files = families()
    models = [getattr(eg.models, name) for name in files]
    texts = {
        "api.md": api_page(),
        "cli.md": cli_page(),
        "catalogue/index.md": catalogue_index(models),
        **{f"catalogue/{m.name}.md": model_page(m, files[m.name]) for m in models},
    }
    whole = {DOCS / name: f"{NOTICE}\n{text}\n" for name, text in texts.items()}
    return whole | {DOCS / "closures.md": with_table(DOCS / "closures.md", what_closures_take())}


if __name__ == "__main__":
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
    for guide in examples.GUIDES:
        if {"all", guide.name} & {Path(name).name for name in sys.argv[1:]}:
            examples.refresh(guide)
