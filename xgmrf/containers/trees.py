"""Apply a verb to each node of a DataTree."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from xgmrf.errors import GridError, ModelError

# A tree's nodes must align with their parents, and tables of different variables do not. So the
# table of a node that has children goes in a child of this name.
_OWN = "own"


def _at(value: Any, path: str) -> Any:
    """An argument for one node: its own part of a tree of fits, or else the argument itself."""
    if not isinstance(value, xr.DataTree):
        return value
    nodes = {node.relative_to(value): node for node in value.subtree if node.data_vars}
    for candidate in (path, _own(path)):
        if candidate in nodes:
            return nodes[candidate].to_dataset()
    raise ModelError(f"The fit covers only the nodes {list(nodes)}, not {path!r}. Fit this tree.")


def _own(path: str) -> str:
    return _OWN if path == "." else f"{path}/{_OWN}"


def map_nodes(
    tree: xr.DataTree,
    run: Callable[[xr.Dataset, Any], xr.Dataset],
    has_fields: Callable[[xr.Dataset], bool],
    model: Any,
    *,
    keeps_rest: bool,
) -> xr.DataTree:
    """``run`` on each node with fields. The other nodes are kept, or else left empty."""
    results: dict[str, xr.Dataset | None] = {}
    found = False
    for node in tree.subtree:
        path, ds = node.relative_to(tree), node.to_dataset()
        if not has_fields(ds):
            results[path] = ds.copy(deep=True) if keeps_rest else None
            continue
        found = True
        try:
            result = run(ds, _at(model, path))
        except Exception as error:
            error.add_note(f"This was in the node {node.path!r}.")
            raise
        results[path if keeps_rest or node.is_leaf else _own(path)] = result
    if not found:
        raise GridError("No node of the tree has a gridded variable. Use tree[path][name].gmrf.")
    return xr.DataTree.from_dict(results, name=tree.name)
