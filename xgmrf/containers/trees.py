"""Take a verb to each node of a DataTree."""

from typing import Any

import xarray as xr

from xgmrf.containers.arrays import fills
from xgmrf.containers.bands import Verb
from xgmrf.containers.datasets import on_selection
from xgmrf.containers.selection import gridded_fields, select
from xgmrf.containers.variables import Call, Selection, is_left_out_of
from xgmrf.errors import GridError, ModelError
from xgmrf.notices import one_call
from xgmrf.requests.config import Config

# A tree's nodes must align with their parents, and tables of different variables do not. So the
# table of a node that has children goes in a child of this name.
_OWN = "own"


def on_tree(
    tree: xr.DataTree, verb: Verb, model: object, config: Config, **arguments: Any
) -> xr.DataTree:
    """Nodes with nothing to work on are kept among maps in place, and else left empty."""
    call = Call(model, config, arguments)
    fields = {node.path: gridded_fields(node.to_dataset(), call) for node in tree.subtree}
    if not (every := [da for own in fields.values() for da in own]):
        raise GridError("No node of the tree has a gridded variable. Use tree[path][name].gmrf.")
    results: dict[str, xr.Dataset | None] = {}
    with one_call(several_fields=sum(node.has_data for node in tree.subtree) > 1):
        for node in tree.subtree:
            path, ds, selection = node.relative_to(tree), node.to_dataset(), Selection({}, {})
            try:
                own = model
                if isinstance(model, xr.DataTree):
                    own = _fit_of(model, path, fields[node.path])
                if fields[node.path] and (own is not None or model is None):
                    selection = select(ds, call._replace(model=own), among=every)
                if selection.fields:
                    place = path if fills(verb) or node.is_leaf else _own(path)
                    results[place] = on_selection(ds, selection, verb, call._replace(model=own))
                else:
                    kept = fills(verb) and config.at is None
                    results[path] = ds.copy(deep=True) if kept else None
            except Exception as error:
                error.add_note(f"This was in the node {node.path!r}.")
                raise
    return xr.DataTree.from_dict(results, name=tree.name)


def _fit_of(fits: xr.DataTree, path: str, fields: list[xr.DataArray]) -> xr.Dataset | None:
    """A node's own; None if its fields, if any, are of a kind that these fits leave out."""
    nodes = {node.relative_to(fits): node.to_dataset() for node in fits.subtree if node.data_vars}
    for candidate in (path, _own(path)):
        if candidate in nodes:
            return nodes[candidate]
    if all(any(is_left_out_of(fit, da) for fit in nodes.values()) for da in fields):
        return None
    raise ModelError(f"The fit covers only the nodes {list(nodes)}, not {path!r}. Fit this tree.")


def _own(path: str) -> str:
    return _OWN if path == "." else f"{path}/{_OWN}"
