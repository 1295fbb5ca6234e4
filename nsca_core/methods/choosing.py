"""From a method's name and a user's settings to the pipeline that runs."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

from nsca_core.errors import BadSettings
from nsca_core.methods import METHODS, Method
from nsca_core.settings import Settings
from nsca_core.validation import as_tables, merged, suggestion, validated

if TYPE_CHECKING:
    from nsca_core.pipeline.stage import Pipeline

Chosen = TypeVar("Chosen", bound=Settings)


def settings_of(kind: type[Chosen], method: str, changes: Mapping[str, Any] | None) -> Chosen:
    """The default settings of ``method``, overridden by ``changes`` and validated."""
    if method not in METHODS:
        raise BadSettings(f"There is no method {method!r}. {suggestion(str(method), METHODS)}")
    settings = validated(kind, merged(METHODS[method].defaults, as_tables(changes)))
    if settings.beats.fetuses > _implementation(method, settings).most_fetuses:
        raise BadSettings("Only the method auto separates twins. Choose it, or one fetus.")
    return settings


def pipeline_of(method: str, settings: Settings) -> "Pipeline":
    """The pipeline of ``method``. Its numerical code is only imported here, which takes seconds."""
    from nsca_core.pipeline.declaration import declare

    return declare(resolve_name(_implementation(method, settings).stages), settings)


def _implementation(name: str, settings: Settings) -> Method:
    """The named method, unless ``separation.algorithm`` asks for one that another package has."""
    methods = METHODS[name], *METHODS.values()
    return next(each for each in methods if settings.separation.algorithm in each.algorithms)
