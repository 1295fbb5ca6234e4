"""Results of stages: from memory, else from the store, else computed. The store is the cache."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

from nsca.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store.conversion import attributes_of, columns_of, provenance, restore
from nsca.storage.store.datasets import Dataset, has_dataset, write_dataset
from nsca.tasks.graph import Node
from nsca.tasks.watchdog import progress


class Workspace:
    """``kept`` names the stages that are written to the store; None keeps all.

    A result stays in memory only for as long as `hold_only` asks for it.
    """

    def __init__(
        self, store: Folder, warn: Callable[[str], None], kept: Collection[str] | None
    ) -> None:
        self.store = store
        self._warn, self._kept = warn, kept
        self._wanted: Collection[str] = ()
        self._memory: dict[str, Any] = {}

    def hold_only(self, keys: Collection[str]) -> None:
        """Keep in memory the results of these keys, now or once they are there, and no others."""
        self._wanted = keys
        self._memory = {key: result for key, result in self._memory.items() if key in keys}

    def has(self, node: Node) -> bool:
        return node.key in self._memory or has_dataset(self.store, node.path)

    def get(self, node: Node) -> Any:
        progress()
        if node.key in self._memory:
            return self._memory[node.key]
        try:
            return self._held(node, restore(node.result, Dataset(self.store, node.path)))
        except Damaged as error:
            if is_there := has_dataset(self.store, node.path):
                self._warn(f"{error} It is computed again.")
            return self.compute(node, replace=is_there)

    def compute(self, node: Node, replace: bool = False) -> Any:
        """Compute a node and store it. With ``replace``, a dataset that is there gives way."""
        progress()
        result = node.compute(self.get)
        if replace:
            self.store.delete_tree(node.path)
        keep = self._kept is None or node.stage in self._kept
        if keep and not has_dataset(self.store, node.path):
            attrs = provenance(node.key, node.settings, keys_by_stage(node.inputs))
            columns = columns_of(result, node.leads, node.start_s)
            write_dataset(self.store, node.path, columns, attrs | attributes_of(result))
        return self._held(node, result)

    def _held(self, node: Node, result: Any) -> Any:
        if node.key in self._wanted:
            self._memory[node.key] = result
        return result


def keys_by_stage(nodes: Iterable[Node]) -> dict[str, list[str]]:
    keys: dict[str, list[str]] = {}
    for node in nodes:
        keys.setdefault(node.stage, []).append(node.key)
    return keys
