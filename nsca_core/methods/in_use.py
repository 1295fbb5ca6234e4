"""Which settings affect a result. The rest belong to other methods."""

from collections.abc import Mapping
from typing import Any

from nsca_core.methods import auto, is_own, paper
from nsca_core.stages.inputs import ECG, TRACE

Tables = Mapping[str, Mapping[str, Any]]
# An index that is not listed here is taken to use all the settings of its group.
OF_INDEXES = {
    "mean": {"window_s"},
    "variance": {"window_s", "trend_s"},
    "colour": {"trend_s", "colour_s", "colour_model"},
    "power": {"trend_s", "colour_s", "colour_model"},
    "lpe": {"window_s", "background_s", "envelope"},
}
OF_CANCELLERS = {"ekf": {"average", "gaussians", "process_noise"}, "svd": {"rank"}, "none": set()}


def settings_in_use(method: str, settings: Tables, kind: str = ECG) -> dict[str, dict[str, Any]]:
    """The subset of a record's complete ``settings`` that is used and not None."""
    used = _of_an_ecg(method, settings) if kind == ECG else {"beats": {"fetuses"}, "score": set()}
    if kind != ECG:
        used |= {group: set() for group in ("peaks", "ekf", "indexes", "fusion", "separation")}
        used["measures"] = {"window_s"}
    if kind == TRACE or settings["noise"]["kind"] == "none":
        used["noise"] = set()
    kept = (
        (group, {n: v for n, v in values.items() if v is not None and n in used.get(group, {n})})
        for group, values in settings.items()
    )
    return {group: values for group, values in kept if values}


def _of_an_ecg(method: str, settings: Tables) -> dict[str, set[str]]:
    """For each group of which only a part is used, that part."""
    fusion, separation = settings["fusion"], settings["separation"]
    used: dict[str, set[str]] = {
        group: set() for group in ("indexes", "fusion", "separation", "beats")
    }
    used["ekf"] = {"canceller", "deflations", *OF_CANCELLERS[settings["ekf"]["canceller"]]}
    if is_own(method):
        return used
    is_auto = separation["algorithm"] in auto.ALGORITHMS
    used["beats"] = {"abstain", "fetuses"} if is_auto else {"peak_window_s"}
    used["separation"] = {"algorithm", "input"}
    if separation["algorithm"] in paper.BASELINES:
        return used | ({} if separation["input"] == "innovation" else {"ekf": set()})
    used["separation"] |= set() if is_auto else {"shrinkage"}
    of_each = (OF_INDEXES.get(name, settings["indexes"]) for name in fusion["indexes"])
    used["indexes"] = {"names"}.union(*of_each)
    used["fusion"] = {"indexes", "rule", "lead", "prune_lead", "maternal_qrs_s", "false_alarm_rate"}
    is_by_quantile = fusion["false_alarm_rate"] is not None
    used["fusion"] |= {"tails"} if is_by_quantile else {"threshold_sd", "lower_threshold_sd"}
    used["fusion"] |= {"weights", "quorum"} if fusion["rule"] == "weighted" else set()
    used["beats"] |= {"peak_window_s"} if fusion["rule"] == "vote" else set()
    return used
