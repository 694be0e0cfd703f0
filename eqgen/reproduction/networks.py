"""Pictures of single simulated networks."""

from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

import eqgen as eg
from eqgen import sim
from eqgen.models import cd_switching, dd_switching
from eqgen.reproduction import style
from eqgen.reproduction.plan import SEED
from eqgen.reproduction.study import Study

# A model, u, w, and the share of C-D edges at which to stop, if not at the end.
_PICTURES = ((cd_switching, 0.5, 0.1, 0.01), (dd_switching, 0.5, 0.1, 0), (dd_switching, 1, 0.5, 0))
_COLORS = {"C": "#0072B2", "D": "#D55E00"}


def networks(study: Study) -> style.Drawing:
    figure, tables = style.page(2.75), []
    axes = figure.subplots(1, len(_PICTURES))
    for ax, (model, u, w, discordant) in zip(axes, _PICTURES, strict=True):
        title = f"{model.name}, {style.point_title(u=u, w=w)}"
        with study.noting_doubts(f"the network of {model.name} at u = {u:g}, w = {w:g}"):
            graph = _network(model, {"u": u, "w": w}, study.size.nodes, discordant)
        nodes = _placed_nodes(graph)
        _draw(ax, graph, nodes)
        ax.set_title(title)
        tables.append(nodes.reset_index().assign(model=model.name, u=u, w=w))
    style.finish_panels(axes)
    style.gather_legends(figure, axes)
    return style.Drawing(figure, pd.concat(tables))


def _network(model: eg.Model, parameters: dict[str, float], nodes: int, discordant: float) -> Any:
    simulate = partial(sim.simulate, model, None, parameters, nodes=nodes, runs=1, seed=SEED)
    run = simulate()
    if discordant:  # the same seed repeats the run, now up to that moment
        run = simulate(until=run.times[np.argmax(run.trajectory["C-D"] <= discordant)])
    return run.network(0)


def _placed_nodes(graph: Any) -> pd.DataFrame:
    """The largest component fills a disc, and the other nodes lie in a ring around it."""
    largest, *rest = sorted(nx.connected_components(graph), key=len, reverse=True)
    places = nx.spring_layout(graph.subgraph(largest), iterations=30, seed=SEED)
    inner = np.array(list(places.values()))
    inner /= np.linalg.norm(inner, axis=1).max()
    outside = [node for component in rest for node in component]
    turn = np.arange(len(outside))
    angle, radius = 2 * np.pi * turn / max(len(outside), 1), 1.06 + 0.05 * (turn % 3)
    outer = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    order = [*places, *outside]
    nodes = pd.DataFrame(np.vstack([inner, outer]), pd.Index(order, name="node"), ["x", "y"])
    nodes["state"] = [graph.nodes[node]["state"] for node in order]
    nodes["neighbors"] = [" ".join(map(str, graph[node])) for node in order]
    return nodes.sort_index()


def _draw(ax: Axes, graph: Any, nodes: pd.DataFrame) -> None:
    places = nodes[["x", "y"]].to_numpy()
    edges = list(places[np.array(graph.edges)])
    ax.add_collection(LineCollection(edges, colors="0.4", linewidths=0.15, alpha=0.4, zorder=1))
    for state, color in _COLORS.items():
        shown = nodes[nodes["state"] == state]
        ax.scatter(shown["x"], shown["y"], s=4, color=color, linewidths=0, label=state)
    ax.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    ax.set_axis_off()
    ax.legend(markerscale=2.5)
