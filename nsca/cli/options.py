"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, validators

from nsca_core.errors import BadSettings
from nsca_core.methods import METHODS


def option(metavar: str, help: str, **more: Any) -> Parameter:
    return Parameter(metavar=metavar, help=help, **more)


def repeatable(metavar: str, help: str) -> Parameter:
    return option(metavar, f"{help} Repeatable.", show_default=lambda v: ", ".join(map(str, v)))


def switch(help: str) -> Parameter:
    return Parameter(help=help, show_default=False)


def bounded(least: float, most: float | None = None) -> Parameter:
    return Parameter(validator=validators.Number(gte=least, lte=most))


Count = Annotated[int, bounded(1)]
Rate = Annotated[float, Parameter(validator=validators.Number(gt=0))]
Input = Annotated[str, option("INPUT", "A folder of recordings, one recording, or an s3:// URL.")]
File = Annotated[str, option("FILE", "A recording.")]
Store = Annotated[str, option("STORE", "The Zarr store: a folder or an s3:// URL.")]
Folder = Annotated[Path, option("FOLDER", "The folder to write to.")]
Method = Annotated[
    str, option("METHOD", f"One of {', '.join(METHODS)}; or your own, as module:function.")
]
NewLabel = Annotated[
    str | None, option("LABEL", "The name of the results. By default the method's, with any noise.")
]
OldLabel = Annotated[str | None, option("LABEL", "The results to use, if the store has several.")]
Replace = Annotated[bool, switch("Overwrite a label that was made with other settings.")]
Records = Annotated[
    list[str] | None,
    option("NAME", "Only this record, or those that match a pattern. Repeatable.", name="--record"),
]
Fetuses = Annotated[int | None, option("N", "2 separates twins."), bounded(1, 2)]
Verbose = Annotated[bool, switch("List every record, and every file that is passed over.")]
Decimal = Annotated[
    Literal[".", ","] | None,
    option("MARK", "The decimal mark, where a table can be read with either.", show_choices=False),
]
NoiseRate = Annotated[Rate | None, option("HZ", "The rate of a noise file that doesn't give it.")]


@Parameter(name="*", group="Reading and settings")
@dataclass(frozen=True)
class Reading:
    config: Annotated[Path | None, option("FILE", "A TOML file of settings.")] = None
    fs: Annotated[Rate | None, option("HZ", "The sampling rate, in place of the file's.")] = None
    channels: Annotated[
        str | None, option("A,B", "The abdominal leads, by label or by number from 1.")
    ] = None
    variable: Annotated[str | None, option("NAME", "The matrix of a MAT file with several.")] = None
    encoding: Annotated[
        str | None, option("NAME", "The encoding of text files, such as cp1250.")
    ] = None
    decimal: Decimal = None
    maternal: Annotated[str | None, option("NAME", "The channel of the mother's rate or ECG.")] = (
        None
    )
    uterine: Annotated[str | None, option("NAME", "The channel of the uterine activity.")] = None
    gain: Annotated[
        str | None, option("N", "Counts for each µV or bpm: 100, or by channel as FHR=100,UC=10.")
    ] = None

    def settings(self, **stages: dict[str, Any]) -> dict[str, Any]:
        """The --config settings, overridden by flags. ``stages`` has more flags; None is unset."""
        from nsca.config import read_settings
        from nsca_core.validation import merged

        channels = None if self.channels is None else [c.strip() for c in self.channels.split(",")]
        stages["ingest"] = {
            "fs_hz": self.fs,
            "channels": channels,
            "gain": None if self.gain is None else _gain(self.gain),
            "variable": self.variable,
            "encoding": self.encoding,
            "decimal": self.decimal,
            "maternal": self.maternal,
            "uterine": self.uterine,
        }
        settings = read_settings(self.config) if self.config else {}
        for stage, flags in stages.items():
            given = {name: value for name, value in flags.items() if value is not None}
            if given:
                settings = merged(settings, {stage: given})
        return settings


def _gain(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = (each.split("=") for each in text.split(","))
        return {name.strip(): float(counts) for name, counts in pairs}
    except ValueError:
        raise BadSettings("Give --gain a number, or one for each channel: FHR=100,UC=10.") from None


@Parameter(name="*", group="The cohort")
@dataclass(frozen=True)
class Selection:
    exclude: Annotated[
        list[str] | None,
        option("PATTERN", "Leave out the files or folders that match. Repeatable."),
    ] = None
    subjects: Annotated[
        str | None, option("SHEET", "CSV or Excel, with each record's subject and gestational age.")
    ] = None
    subject_columns: Annotated[
        list[str] | None,
        option("NAME", "Keep this column of the sheet too. Repeatable.", name="--subject-column"),
    ] = None

    def settings(self) -> dict[str, Any]:
        """These flags as settings of the group ``run``."""
        from nsca.storage.folders import absolute

        sheet = self.subjects and absolute(self.subjects)
        return {"exclude": self.exclude, "subjects": sheet, "subject_columns": self.subject_columns}


@Parameter(name="*", group="Cluster")
@dataclass(frozen=True)
class Workers:
    workers: Annotated[Count | None, option("N", "Local workers. By default one a core.")] = None
    scheduler: Annotated[str | None, option("ADDRESS", "A running Dask scheduler.")] = None

    def parameters(self) -> dict[str, Any]:
        if self.workers and self.scheduler:
            raise BadSettings("--workers starts a cluster, --scheduler joins one. Give only one.")
        return {"workers": self.workers, "scheduler": self.scheduler}


DEFAULT_READING, DEFAULT_SELECTION, DEFAULT_WORKERS = Reading(), Selection(), Workers()
