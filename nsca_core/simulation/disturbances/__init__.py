"""The catalogue of disturbances. Each draws its moment, size and shape from a random generator.

Every public function of `machines.py`, `body.py` and `equipment.py` is one. After adding a kind,
fit the classifier again: `make classifier`.
"""

from inspect import isfunction
from types import ModuleType

from nsca_core.errors import BadSettings
from nsca_core.simulation.disturbances import body, equipment, machines
from nsca_core.simulation.disturbances.parts import Disturbance
from nsca_core.validation import suggestion


def _disturbances_in(module: ModuleType) -> dict[str, Disturbance]:
    """A module's own public functions, in the order of their definition."""
    return {
        name.replace("_", "-"): value
        for name, value in vars(module).items()
        if isfunction(value) and value.__module__ == module.__name__ and not name.startswith("_")
    }


MACHINES = _disturbances_in(machines)
BODY = _disturbances_in(body)
EQUIPMENT = _disturbances_in(equipment)
DISTURBANCES = MACHINES | BODY | EQUIPMENT


def disturbance_named(name: str) -> Disturbance:
    if name not in DISTURBANCES:
        raise BadSettings(f"There is no disturbance {name!r}. {suggestion(name, DISTURBANCES)}")
    return DISTURBANCES[name]
