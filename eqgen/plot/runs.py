"""Figures of one solution or one ensemble of simulations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eqgen.errors import EqgenError
from eqgen.plot.layers import Series, axes, draw, legend, literal, share_label
from eqgen.shares import share_name

Names = str | Sequence[str] | None

_MARKER_SPACING = 0.035  # of the axes' diagonal
_VISIBLE = 1e-3  # of the highest point


def trajectories(
    result: Any,
    shares: Names = None,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """Shares against time. A simulation's band is one standard error, and a spread's one
    standard deviation between runs.

    Arguments:
        result: What `solve`, `simulate` or `spread` returned.
        shares: A name or a list; by default the states, any size and the outputs.
        ax: The axes to draw on; new ones if left out.
        label: This call's name in the legend.
        style: Keywords for matplotlib's `plot`.
    """
    spread, result = (result, result.result) if _is_spread(result) else (None, result)
    trajectory = _trajectory(result)
    names = _chosen(shares, trajectory)
    series = [Series(literal(name), result.times, trajectory[name]) for name in names]
    ax = axes(ax)
    lines = _draw(ax, series, result, label, {"markevery": _MARKER_SPACING, **style})
    errors = getattr(result, "trajectory_stderr", None)
    if spread:
        order = np.argsort(spread.times)
        squares = ((name, spread.trajectory[name][order] ** 2) for name in names)
        errors = {x: np.sqrt(np.interp(result.times, spread.times[order], y)) for x, y in squares}
    if errors:
        for name, line in zip(names, lines, strict=True):
            low, high = (trajectory[name] + sign * errors[name] for sign in (-1, 1))
            ax.fill_between(result.times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    _label_shares(ax, "time", share_label(names, _outputs(result)))
    return ax


def phase_portrait(
    results: Any, x: str, y: str, *, ax: Axes | None = None, label: str | None = None, **style: Any
) -> Axes:
    """Paths through the plane of two shares. An arrow shows the direction, and a dot the end.

    Arguments:
        results: What `solve` or `simulate` returned, or a list of such.
        x, y: The two shares.
        ax, label, style: As in `trajectories`.
    """
    results = results if isinstance(results, list | tuple) else [results]
    if not results:
        raise EqgenError("There are no results to draw. Pass at least one.")
    paths = [_trajectory(result) for result in results]
    x, y = (share_name(name, list(paths[0])) for name in (x, y))
    series = [Series("", path[x], path[y]) for path in paths]
    ax = axes(ax)
    for line in _draw(ax, series, results[0], label, {"markevery": _MARKER_SPACING, **style}):
        _show_direction(ax, line)
    outputs = _outputs(results[0])
    ax.set(xlabel=share_label([x], outputs), ylabel=share_label([y], outputs))
    return ax


def degree_distribution(
    result: Any,
    states: Names = None,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """The final degrees of the nodes in each state, as shares of all nodes.

    Arguments:
        result, ax, label, style: As in `trajectories`.
        states: A name or a list; by default all.
    """
    _trajectory(result)
    by_state = result.degree_distribution
    if not by_state:
        raise EqgenError("This closure does not follow degrees. Use one that does, such as 'ame'.")
    names = _chosen(states, by_state)
    shares = np.array([by_state[name] for name in names])
    # An empty tail out to kmax would squeeze the rest into a corner, unless the scale shows it.
    ax = axes(ax)
    floor = _VISIBLE * shares.max() if ax.get_yscale() == "linear" else 0
    end = np.flatnonzero(shares.max(axis=0) > floor).max(initial=0) + 2
    series = [
        Series(literal(name), np.arange(len(row))[:end], row[:end])
        for name, row in zip(names, shares, strict=True)
    ]
    _draw(ax, series, result, label, style)
    _label_shares(ax, "degree", share_label(names))
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax


def _is_spread(result: Any) -> bool:
    """Without its class, whose module would make a plot of runs import JAX."""
    return hasattr(result, "result") and hasattr(result, "trajectory")


def _trajectory(result: Any) -> Mapping[str, Any]:
    if _is_spread(result):
        raise EqgenError("Only trajectories draws a spread. Give this plot the spread's result.")
    if not hasattr(result, "trajectory"):
        raise EqgenError(
            f"This plot needs what solve or simulate returns, not a {type(result).__name__}. "
            "For a sweep, use curves or heat_map."
        )
    return result.trajectory


def _outputs(result: Any) -> list[str]:
    if hasattr(result, "system"):
        return list(result.system.model.outputs)
    states = getattr(result, "degree_distribution", result.trajectory)
    return [name for name in _chosen(None, result.trajectory) if name not in states]


def _chosen(names: Names, known: Mapping[str, Any]) -> list[str]:
    """By default the states and the outputs."""
    if not names:
        in_groups = {name for name in known if name[-1] == "]" and name.partition("[")[0] in known}
        return [name for name in known if "-" not in name and name not in in_groups]
    return [share_name(n, list(known)) for n in ([names] if isinstance(names, str) else names)]


def _draw(
    ax: Axes, series: list[Series], result: Any, label: str | None, style: dict[str, Any]
) -> list[Line2D]:
    simulated = hasattr(result, "stderr")
    if label is None:
        system = getattr(result, "system", None)
        label = "simulation" if simulated else getattr(system, "closure", "")
    lines = draw(ax, series, label, simulated, style)
    legend(ax)
    return lines


def _label_shares(ax: Axes, xlabel: str, ylabel: str) -> None:
    """An earlier call's label may name one share, and be wrong once another is drawn."""
    earlier = ax.get_ylabel()
    ax.set(xlabel=xlabel, ylabel=ylabel if earlier in ("", ylabel) else "share")


def _show_direction(ax: Axes, line: Line2D) -> None:
    path, color = np.asarray(line.get_xydata()), line.get_color()
    ax.plot(*path[-1], marker="o", color=color, zorder=3)
    travelled = np.cumsum(np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1))
    if travelled[-1] > 0 and line.get_linestyle() != "None":
        tail, head = (
            (np.interp(at, travelled, path[:, 0]), np.interp(at, travelled, path[:, 1]))
            for at in travelled[-1] * np.array([0.495, 0.505])
        )
        arrow = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", head, tail, arrowprops=arrow)
