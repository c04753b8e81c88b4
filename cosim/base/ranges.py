"""The numbers that a scenario key or a policy's parameter may take."""

from typing import Annotated

from pydantic import AfterValidator, Field


def _computable(number: float) -> float:
    if abs(number) > 1e100:
        raise ValueError("it is too large to compute with: check its unit")
    return number


Number = Annotated[float, AfterValidator(_computable)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), AfterValidator(_computable)]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), AfterValidator(_computable)]
