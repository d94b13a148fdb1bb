"""What can be asked for one lightpath. It is apart from the use cases, so that the command line starts quickly."""

from typing import Annotated

from pydantic import Field

from tightwave.controller.app.requests import NAME_PATTERN, ChangeRequest
from tightwave.planner.model.base import Name, Number


class LightpathChange(ChangeRequest):
    """A running lightpath's new settings. It keeps those that are not given."""

    mode: Name | None = Field(None, description="The id of an operational mode.")
    thz: Annotated[Number, Field(ge=150, le=250)] | None = Field(None, description="The centre frequency, in THz.")
    dbm: Annotated[Number, Field(ge=-45, le=30)] | None = Field(None, description="The launch power, in dBm.")
    force: bool = Field(
        False, description="Light it even below its own threshold; never at another's cost, nor above the ceiling."
    )


class LightpathRequest(LightpathChange):
    """One lightpath between two nodes. What is not given is chosen."""

    a: Name
    b: Name
    name: Annotated[str, Field(max_length=200, pattern=NAME_PATTERN)] | None = Field(
        None, description="By default made of its ends."
    )
    via: Annotated[tuple[Name, ...], Field(max_length=100)] = Field((), description="Nodes to pass, in order.")
    ports: Annotated[tuple[Name, ...], Field(max_length=2)] = Field(
        (), description="The transponder port at one end or at both, as DEVICE/PORT."
    )
