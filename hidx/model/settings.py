"""The types of the settings that shape the model and its toys."""

from typing import Annotated

from pydantic import Field

from hidx.engine.settings import MAX_TOYS

SomeToys = Annotated[int, Field(ge=1, le=MAX_TOYS)]
