"""The schemas of the page's requests to the server."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Seconds = Annotated[float, Field(ge=-1e7, le=1e7)]
Filter = Literal[
    "all",
    "doubtful",
    "findings",
    "unreviewed",
    "reviewed",
    "corrected",
    "no_fetal_signal",
    "failed",
]
EditKind = Literal[
    "add", "remove", "move", "unusable", "usable", "label", "mark", "unmark", "reviewed"
]


class Query(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    label: str = ""


class ListQuery(Query):
    search: str = ""
    filter: Filter = "all"
    offset: Annotated[int, Field(ge=0)] = 0


class NextQuery(ListQuery):
    after: str


class RecordQuery(Query):
    name: str


class StretchQuery(RecordQuery):
    """``points`` is about the width of a trace in pixels, and ``first_lead`` counts from 0."""

    start_s: Seconds
    end_s: Seconds
    points: Annotated[int, Field(ge=1, le=10_000)] = 1000
    first_lead: Annotated[int, Field(ge=0)] = 0


class ChangeRequest(RecordQuery):
    """An edit, made on a page that showed ``revision``. A beat snaps within ``snap_s``.

    ``result`` identifies the automatic beats that the page showed, and ``id`` the request, so that
    it can be sent again. ``target`` is the edit to withdraw or restore, a label, or a wave mark.
    """

    revision: str
    result: str | None = None
    id: Annotated[str, Field(pattern=r"^[0-9a-f]{8,32}$")] | None = None
    kind: EditKind | Literal["undo", "withdraw", "restore"]
    target: str = ""
    time_s: Seconds = 0.0
    until_s: Seconds = 0.0
    snap_s: Annotated[float, Field(ge=0, le=0.2)] = 0.0
