"""Results of stages: from memory, else from the store, else computed. The store is the cache."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable
from typing import Any

from nsca.storage.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store.datasets import Dataset, has_dataset, write_dataset
from nsca.storage.store.stages import attributes_of, columns_of, provenance, restore
from nsca.tasks.graph import Node
from nsca.tasks.watchdog import progress

# A segment's whole chain, so that what was just written isn't read back; but no more, so that
# memory is bounded by the segment.
REMEMBERED = 12


class Workspace:
    """``kept`` names the stages that are written to the store; None keeps all."""

    def __init__(
        self, store: Folder, warn: Callable[[str], None], kept: Collection[str] | None, force: bool
    ) -> None:
        self.store = store
        self._warn, self._kept, self._force = warn, kept, force
        self._memory = OrderedDict[str, Any]()

    def has(self, node: Node) -> bool:
        return node.key in self._memory or (not self._force and has_dataset(self.store, node.path))

    def get(self, node: Node) -> Any:
        progress()
        if node.key not in self._memory:
            try:
                self._remember(node, restore(node.result, Dataset(self.store, node.path)))
            except Damaged as error:
                if has_dataset(self.store, node.path):
                    self._warn(f"{error} It is computed again.")
                    self.store.delete_tree(node.path)
                self.compute(node)
        self._memory.move_to_end(node.key)
        return self._memory[node.key]

    def compute(self, node: Node) -> None:
        progress()
        result = node.compute(map(self.get, node.inputs))
        keep = self._kept is None or node.stage in self._kept
        if keep and not has_dataset(self.store, node.path):
            attrs = provenance(node.key, node.settings, keys_by_stage(node.inputs))
            columns = columns_of(result, node.leads, node.start_s)
            write_dataset(self.store, node.path, columns, attrs | attributes_of(result))
        self._remember(node, result)

    def _remember(self, node: Node, result: Any) -> None:
        self._memory[node.key] = result
        while len(self._memory) > REMEMBERED:
            self._memory.popitem(last=False)


def keys_by_stage(nodes: Iterable[Node]) -> dict[str, list[str]]:
    keys: dict[str, list[str]] = {}
    for node in nodes:
        keys.setdefault(node.stage, []).append(node.key)
    return keys
