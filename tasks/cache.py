"""The executor's cache: a result is taken from memory, else from the store, else computed."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from nsca.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store.conversion import attributes_of, columns_of, in_unit, provenance, restore
from nsca.storage.store.datasets import Dataset, has_dataset, write_dataset
from nsca.storage.store.layout import stage_path
from nsca.tasks.watchdog import progress
from nsca_core.pipeline.record import Header
from nsca_core.pipeline.run import Node
from nsca_core.pipeline.stage import Scope

Warn = Callable[[str], None]


class StoreCache:
    """The stage results of one record, under any settings.

    ``settings`` maps a node's key to the settings to record in its dataset. A result is stored if
    ``kept(node)``, and stays in memory only while `hold_only` lists it.
    """

    def __init__(
        self, store: Folder, header: Header, kept: Callable[[Node], bool], warn: Warn
    ) -> None:
        self.store = store
        self.settings: dict[str, Mapping[str, Any]] = {}
        self._header, self._kept, self._warn = header, kept, warn
        self._wanted: Collection[str] = ()
        self._memory: dict[str, Any] = {}

    def hold_only(self, keys: Collection[str]) -> None:
        """Keep only these keys' results in memory, including those that are computed later."""
        self._wanted = keys
        self._memory = {key: result for key, result in self._memory.items() if key in keys}

    def has(self, node: Node) -> bool:
        return node.key in self._memory or has_dataset(self.store, path_of(node))

    def fetch(self, node: Node, compute: Callable[[Node], Any]) -> Any:
        progress()
        if node.key in self._memory:
            return self._memory[node.key]
        try:
            return self._hold(node, restore(node.stage.result, Dataset(self.store, path_of(node))))
        except Damaged as error:
            is_there = has_dataset(self.store, path_of(node))
            if is_there:
                self._warn(f"{error} It is computed again.")
            return self.put(node, compute(node), replace=is_there)

    def put(self, node: Node, result: Any, replace: bool) -> Any:
        """Store a result, and return it. With ``replace``, delete any existing dataset first."""
        progress()
        if replace:
            self.store.delete_tree(path_of(node))
        if self._kept(node) and not has_dataset(self.store, path_of(node)):
            attrs = provenance(node.key, self.settings[node.key], keys_by_stage(node.inputs))
            leads = () if node.stage.scope is Scope.ALL_RECORDS else self._header.leads
            columns = columns_of(result, leads, node.segment.start_s if node.segment else 0.0)
            write_dataset(
                self.store,
                path_of(node),
                in_unit(columns, self._header.unit),
                attrs | attributes_of(result),
            )
        return self._hold(node, result)

    def _hold(self, node: Node, result: Any) -> Any:
        if node.key in self._wanted:
            self._memory[node.key] = result
        return result


def path_of(node: Node) -> str:
    return stage_path(node.stage.folder, node.key)


def keys_by_stage(nodes: Iterable[Node]) -> dict[str, list[str]]:
    keys: dict[str, list[str]] = {}
    for node in nodes:
        keys.setdefault(node.stage.folder, []).append(node.key)
    return keys
