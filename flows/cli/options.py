"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter, validators

from nsca_core.errors import BadSettings

Input = Annotated[str, Parameter(help="A folder of recordings, one recording, or an s3:// URL.")]
Store = Annotated[str, Parameter(help="The Zarr store: a folder or an s3:// URL.")]
Count = Annotated[int, Parameter(validator=validators.Number(gte=1))]
Method = Annotated[
    str,
    Parameter(
        help="auto, or one of the paper's: gevd-mean, gevd-variance, gevd-colour, gevd-power, "
        "gevd-lpe, gevd-union, gevd-intersection, gevd-vote, uwedge, jade, pica."
    ),
]
NewLabel = Annotated[
    str | None, Parameter(help="The name of the results. By default the method's, with any noise.")
]
OldLabel = Annotated[str | None, Parameter(help="The results to use, if the store has several.")]
Replace = Annotated[bool, Parameter(help="Overwrite a label that was made with other settings.")]
Records = Annotated[
    list[str] | None,
    Parameter(name="--record", help="Only this record, or those that match a pattern. Repeatable."),
]
NoiseRate = Annotated[
    float | None, Parameter(help="The sampling rate of a noise file that doesn't give it, in Hz.")
]


@Parameter(name="*", group="Reading and settings")
@dataclass(frozen=True)
class Reading:
    config: Annotated[
        Path | None, Parameter(help="A TOML file of settings. Flags override it.")
    ] = None
    fs: Annotated[
        float | None, Parameter(help="The sampling rate in Hz, in place of the file's.")
    ] = None
    channels: Annotated[
        str | None, Parameter(help="The abdominal leads, by label or by number from 1: A,B or 2,3.")
    ] = None
    variable: Annotated[
        str | None, Parameter(help="The matrix of a MAT file that has several.")
    ] = None

    def settings(self, **stages: dict[str, Any]) -> dict[str, Any]:
        """The file's settings under the flags'. ``stages`` holds more flags; None is unset."""
        from nsca.storage.config import read_settings
        from nsca_core.validation import merged

        channels = None if self.channels is None else [c.strip() for c in self.channels.split(",")]
        stages["ingest"] = {"fs_hz": self.fs, "channels": channels, "variable": self.variable}
        given = {
            s: {k: v for k, v in flags.items() if v is not None} for s, flags in stages.items()
        }
        from_file = read_settings(self.config) if self.config else {}
        return merged(from_file, {stage: flags for stage, flags in given.items() if flags})


@Parameter(name="*", group="Cluster")
@dataclass(frozen=True)
class Workers:
    workers: Annotated[
        Count | None, Parameter(help="Local Dask workers. By default one a core.")
    ] = None
    scheduler: Annotated[str | None, Parameter(help="The address of a running Dask scheduler.")] = (
        None
    )

    def parameters(self) -> dict[str, Any]:
        if self.workers and self.scheduler:
            raise BadSettings(
                "--workers starts a cluster and --scheduler joins one. Give only one."
            )
        return {"workers": self.workers, "scheduler": self.scheduler}


DEFAULT_READING, DEFAULT_WORKERS = Reading(), Workers()
