"""Figures of a sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from eqgen.errors import EqgenError, unknown
from eqgen.plot.layers import Series, axes, draw, legend, literal, setting_label, share_label
from eqgen.shares import share_name

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# By status. Not "edges" or "misfit": a closure that has either has it nearly everywhere.
_MARKS = {
    "unsettled": ("x", "did not settle"),
    "unbounded": ("1", "grows without bound"),
    "failed": ("+", "failed"),
    "kmax": ("2", "outgrew kmax"),
}
_OF_A_PEAK = {"peak": "highest", "peak_time": "time of the highest"}
_HALO = [withStroke(linewidth=2.6, foreground="white")]  # shows on any colour


def curves(
    sweep: "Dataset",
    share: str,
    *,
    x: str | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """A final share against a setting. A simulation's bars are one standard error each way.

    Arguments:
        sweep: A sweep over one setting, or over two: the second gives a curve for each of its
            values.
        share: The share or output to draw, or a peak such as "I_peak".
        x: The setting along the bottom; by default the first.
        ax, label, style: As in `trajectories`.
    """
    sweep, share, (x, *family) = _arranged(sweep, share, x, (1, 2))
    error = _variable(sweep, "stderr", share)
    cuts = {literal(share): sweep}
    for name in family:
        values = sweep[name].values
        cuts = {f"{_title(sweep[name])} = {v:.10g}": sweep.sel({name: v}) for v in values}
    series = [
        Series(name, cut[x].values, cut[share].values, cut[error].values if error else None)
        for name, cut in cuts.items()
    ]
    ax = axes(ax)
    label = sweep.attrs.get("closure", "") if label is None else label
    draw(ax, series, label, error is not None, style)
    _mark_troubles(ax, sweep, sweep[x], sweep[share])
    ax.set(xlabel=_title(sweep[x]), ylabel=_label(sweep, share))
    legend(ax)
    return ax


def heat_map(
    sweep: "Dataset",
    share: str,
    *,
    x: str | None = None,
    boundary: Any = None,
    ax: Axes | None = None,
    colorbar: bool = True,
    **style: Any,
) -> Axes:
    """A final share over two settings. A point with no value is grey.

    Arguments:
        sweep: A sweep over two settings.
        share, x, ax: As in `curves`.
        boundary: What `eqgen.boundary` returned, to draw on top.
        colorbar: Whether to add one.
        style: Keywords for matplotlib's `pcolormesh`. Colours run from 0 to 1 unless a value
            lies outside, or `vmin`, `vmax` or `norm` is given.
    """
    sweep, share, (x, y) = _arranged(sweep, share, x, (2,))
    curve = None if boundary is None else _boundary_curve(boundary, sweep[x], sweep[y])
    values = sweep[share].transpose(y, x).values
    colors = mpl.colormaps["viridis"].with_extremes(bad="0.85")
    look: dict[str, Any] = {"cmap": colors, "rasterized": True}  # vector cells show seams
    if "norm" not in style:
        low, high = (
            f(values[np.isfinite(values)], initial=x) for f, x in ((np.min, 0), (np.max, 1))
        )
        look |= {"vmin": round(float(low), 2), "vmax": round(float(high), 2)}
    ax = axes(ax)
    mesh = ax.pcolormesh(sweep[x].values, sweep[y].values, values, **look | style)
    ax.set(xlabel=_title(sweep[x]), ylabel=_title(sweep[y]), xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if curve:
        ax.plot(*curve, color="black", linewidth=1.2, path_effects=_HALO, label="transition")
    _mark_troubles(ax, sweep, sweep[x], sweep[y])
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label=_label(sweep, share))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", fontsize="small", framealpha=0.9, edgecolor="none")
    return ax


def _arranged(
    sweep: "Dataset", share: str, x: str | None, allowed: Sequence[int]
) -> tuple["Dataset", str, list[str]]:
    """The sweep in ascending order, the share's name, and the settings that vary with `x` first."""
    if not hasattr(sweep, "data_vars"):
        raise EqgenError(f"This plot needs the Dataset of a sweep, not a {type(sweep).__name__}.")
    roles = {str(name): each.attrs.get("role", "share") for name, each in sweep.data_vars.items()}
    names = [name for name, role in roles.items() if role in ("share", *_OF_A_PEAK)]
    share = share_name(share, names)
    for single in [name for name, size in sweep.sizes.items() if size == 1 and name != x][::-1]:
        if sweep[share].ndim > min(allowed):
            sweep = sweep.squeeze(single)
    settings = [str(name) for name in sweep[share].dims]
    if len(settings) not in allowed:
        raise EqgenError(
            f"This plot needs a sweep over {' or '.join(map(str, allowed))} settings, and this one "
            f"varies {', '.join(settings) or 'none'}. Fix a setting with sweep.sel(name=value), "
            "or vary one more."
        )
    if x is not None:
        if x not in settings:
            raise unknown("setting", x, settings, "the sweep")
        settings.sort(key=lambda name: name != x)
    return sweep.sortby(settings), share, settings


def _setting(coordinate: "DataArray") -> str:
    return coordinate.attrs.get("long_name", coordinate.name)


def _title(coordinate: "DataArray") -> str:
    return setting_label(_setting(coordinate))


def _label(sweep: "Dataset", name: str) -> str:
    attributes, declared = sweep[name].attrs, sweep.attrs.get("model", "")
    share = attributes.get("long_name", name)
    label = share_label([share], [share] * (f"\n  output {share}: " in declared))
    return f"{_OF_A_PEAK.get(attributes.get('role', ''), '')} {label}".lstrip(" ")


def _variable(sweep: "Dataset", role: str, of: str) -> str | None:
    """Found by role, since a state may have taken the usual name."""
    return next(map(str, sweep.filter_by_attrs(role=role, long_name=of).data_vars), None)


def _mark_troubles(ax: Axes, sweep: "Dataset", x: "DataArray", y: "DataArray") -> None:
    if (name := _variable(sweep, "status", "status")) is None:
        return
    status = sweep[name]
    xs, ys = (v.variable.set_dims(dict(status.sizes)).values for v in (x, y))
    size = 0.75 * mpl.rcParams["lines.markersize"]  # so that a small panel can have small marks
    halo = withStroke(linewidth=0.55 * size, foreground="white")
    look: dict[str, Any] = {"ms": size, "mew": 0.2 * size, "path_effects": [halo], "zorder": 3}
    for kind, (marker, text) in _MARKS.items():
        if (where := (status.values == kind) & np.isfinite(ys)).any():
            ax.plot(xs[where], ys[where], marker, color="black", label=text, **look)


def _boundary_curve(boundary: Any, x: "DataArray", y: "DataArray") -> list[Any]:
    along = {boundary.vary: boundary.critical, boundary.across: boundary.along}
    settings = [_setting(x), _setting(y)]
    if set(settings) != set(along):
        raise EqgenError(
            f"The boundary lies in {' and '.join(along)}, but the sweep varies "
            f"{' and '.join(settings)}. Trace it over the same two settings."
        )
    return [along[name] for name in settings]
