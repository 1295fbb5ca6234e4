"""From a method's name and a user's settings to the pipeline that runs."""

from collections.abc import Mapping
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

from nsca_core.errors import BadSettings
from nsca_core.methods import METHODS, Method, auto, is_own
from nsca_core.methods.own.loading import Detector, load
from nsca_core.settings import Settings
from nsca_core.validation import as_tables, merged, suggestion, validated

if TYPE_CHECKING:
    from nsca_core.pipeline.stage import Pipeline

Given = str | Detector  # a method's name, or a user's function
Chosen = TypeVar("Chosen", bound=Settings)
# Around a user's function, maternal detection and cancellation use the same settings as `auto`.
OWN_DEFAULTS = {name: auto.DEFAULTS[name] for name in ("peaks", "ekf")}


def settings_of(kind: type[Chosen], method: Given, changes: Mapping[str, Any] | None) -> Chosen:
    """The default settings of ``method``, overridden by ``changes`` and validated.

    A user's module is not imported for this, since the name may come from a store or a form.
    """
    name = str(method)
    is_users = callable(method) or is_own(name)
    if not is_users and name not in METHODS:
        remedy = suggestion(name, METHODS)
        if "." in name:
            remedy += " Name your own as package.module:function."
        raise BadSettings(f"There is no method {method!r}. {remedy}")
    defaults = OWN_DEFAULTS if is_users else METHODS[name].defaults
    settings = validated(kind, merged(defaults, as_tables(changes)))
    most_fetuses = 1 if is_users else _implementation(name, settings).most_fetuses
    if settings.beats.fetuses > most_fetuses:
        raise BadSettings("Only the method auto separates twins. Choose it, or one fetus.")
    return settings


def pipeline_of(method: Given, settings: Settings) -> "Pipeline":
    """The pipeline of ``method``. Its numerical code is only imported here, which takes seconds."""
    from nsca_core.pipeline.declaration import declare

    if callable(method) or is_own(method):
        from nsca_core.methods.own.stages import stages

        return declare(partial(stages, method if callable(method) else load(method)), settings)
    return declare(resolve_name(_implementation(method, settings).stages), settings)


def _implementation(name: str, settings: Settings) -> Method:
    """The named method, unless ``separation.algorithm`` asks for one that another package has."""
    methods = METHODS[name], *METHODS.values()
    return next(each for each in methods if settings.separation.algorithm in each.algorithms)
