"""Colours, dashes and legends that keep several calls on one axes apart."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

# Okabe and Ito's palette for colour-blind readers, without its faint yellow.
_COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES = ["-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (4, 1.5, 1, 1.5, 1, 1.5))]
_MARKERS = "os^Dv"


class Series(NamedTuple):
    name: str
    x: Any
    y: Any
    error: Any = None


@dataclass(frozen=True, eq=False)
class _Layer:
    """What one call drew."""

    label: str
    simulated: bool
    colors: dict[str, Any]
    style: dict[str, Any]

    def key(self, color: Any) -> Line2D:
        return Line2D([], [], color=color, **self.style)


# By line and not by axes, so that clearing the axes forgets them.
_LAYER_OF: WeakKeyDictionary[Line2D, _Layer] = WeakKeyDictionary()


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(4.8, 3.6), layout="constrained")[1]


def literal(name: object) -> str:
    """A user's name as matplotlib must get it: `$` starts mathtext, and `_` hides a label."""
    text = str(name).replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text


def setting_label(name: str) -> str:
    if name.startswith("initial_"):
        return f"initial share of {literal(name.removeprefix('initial_'))}"
    return "mean degree" if name == "mean_degree" else literal(name)


def share_label(names: Sequence[str], outputs: Collection[str] = ()) -> str:
    if any(name in outputs or name.partition("[")[0] == "size" for name in names):
        return literal(names[0]) if len(names) == 1 else "share or output"
    kinds = " or ".join(sorted({"edges" if "-" in n else "nodes" for n in names}, reverse=True))
    return f"share of {literal(names[0])} {kinds}" if len(names) == 1 else f"share of {kinds}"


def draw(
    ax: Axes, series: Sequence[Series], label: str, simulated: bool, style: Mapping[str, Any]
) -> list[Line2D]:
    """Draw one call's series. Colour tells several series apart, or else one call from the next."""
    earlier = _layers(ax)
    turn = sum(layer.simulated == simulated for layer in earlier)
    look: dict[str, Any] = {"linestyle": _DASHES[turn % len(_DASHES)], "linewidth": 1.5}
    if simulated:
        marker = _MARKERS[turn % len(_MARKERS)]
        look = {"linestyle": "none", "marker": marker, "markersize": 4, "zorder": 2.5}
        look |= {"markerfacecolor": "white", "markeredgewidth": 1}
    look |= normalize_kwargs(dict(style), Line2D)
    names = list(dict.fromkeys(one.name for one in series))
    colors = dict.fromkeys(names, look.pop("color")) if "color" in look else _colors(names, earlier)
    layer = _Layer(label, simulated, colors, look)

    lines = []
    for one in series:
        color = colors[one.name]
        text = ", ".join(filter(None, [one.name, label]))
        (line,) = ax.plot(one.x, one.y, color=color, label=text, **look)
        if one.error is not None:
            ax.vlines(one.x, one.y - one.error, one.y + one.error, color=color, linewidth=1)
        _LAYER_OF[line] = layer
        lines.append(line)
    ax.spines[["top", "right"]].set_visible(False)
    return lines


def legend(ax: Axes) -> None:
    """Where every call drew the same series, list colours and dashes once each, not every pair."""
    layers = _layers(ax)
    everything = list(zip(*ax.get_legend_handles_labels(), strict=True))
    colors = layers[0].colors
    entries: list[tuple[Any, str]] = []
    if len(colors) == 1 and all(layer.colors.keys() == colors.keys() for layer in layers):
        entries += [(one.key(*one.colors.values()), one.label) for one in layers]
    elif len(layers) > 1 and all(layer.colors == colors for layer in layers):
        entries += [(Line2D([], [], color=c, linewidth=4), name) for name, c in colors.items()]
        entries += [(one.key("0.2"), one.label) for one in layers]
    else:
        entries += [(handle, text) for handle, text in everything if handle in _LAYER_OF]
    others = {text: handle for handle, text in everything if handle not in _LAYER_OF}
    entries = [entry for entry in entries if entry[1]] + [(h, text) for text, h in others.items()]
    if entries:
        ax.legend(*zip(*entries, strict=True), frameon=False, fontsize="small", handlelength=2.6)


def _layers(ax: Axes) -> list[_Layer]:
    return list(dict.fromkeys(_LAYER_OF[line] for line in ax.lines if line in _LAYER_OF))


def _colors(names: list[str], earlier: list[_Layer]) -> dict[str, Any]:
    if len(names) == 1:
        return {names[0]: _COLORS[sum(len(layer.colors) for layer in earlier) % len(_COLORS)]}
    known = list(dict.fromkeys([*(name for layer in earlier for name in layer.colors), *names]))
    palette: list[Any] = _COLORS
    if len(known) > len(_COLORS):
        palette = [*map(tuple, mpl.colormaps["viridis"](np.linspace(0, 0.9, len(known))))]
    return {name: palette[known.index(name)] for name in names}
