"""One type of gains for each method."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ...kernel.rules import Range
from ...model.fields import any_of
from ...model.schedule import GainStep, ranges
from ...model.section import Invalid, Section
from ...model.values import Columns, Keyword, NotNegative, Positive, Rows, Square
from ...numerics.linear import Matrix

Method = Annotated[Literal["flow-jump", "decomposition", "kalman", "kkl"], Keyword]


class Gains(Section):
    """The parameters of one method. Absent gains are zero; absent weights (P0, Rc, Rd) are identities.

    With `weight_slope`, the weight of y_c at the time τ into a flow is Rc⁻¹ + τ · weight_slope.
    """

    METHOD: ClassVar[str]
    method: Method | None = None

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Programs may read a key of another method, which is None."""
            return None if name in any_of(*TYPES.values()).model_fields else super().__getattr__(name)


class FlowJumpGains(Gains):
    METHOD = "flow-jump"
    Lc: Columns | None = None
    Ld: Columns | None = None


class SplitGains(Gains):
    """The split x = D_o z_o + D_no z_no, and the Riccati observer of z_o."""

    D_o: Columns | None = None
    D_no: Columns | None = None
    forgetting: NotNegative | None = Field(default=None, alias="lambda")
    P0: Square | None = None
    Rc: Square | None = None
    weight_slope: Square | None = None


class DecompositionGains(SplitGains):
    METHOD = "decomposition"
    K_no: Rows | None = None
    L_d_no: tuple[GainStep, ...] | None = None

    def jump_gains(self, rows: int, columns: int) -> list[tuple[Range, Matrix]]:
        return ranges(self.L_d_no) if self.L_d_no else [((-math.inf, math.inf), np.zeros((rows, columns)))]


class KalmanGains(Gains):
    METHOD = "kalman"
    forgetting: NotNegative = Field(alias="lambda")
    gamma: Positive
    P0: Square | None = None
    Rc: Square | None = None
    weight_slope: Square | None = None
    Rd: Square | None = None


class KKLGains(SplitGains):
    METHOD = "kkl"
    gamma: Positive
    A: Square
    B_d: Columns | None = None
    B_o: Columns | None = None
    T0: Columns | None = None


TYPES = {own.METHOD: own for own in (FlowJumpGains, DecompositionGains, KalmanGains, KKLGains)}


def typed(data: Any, method: str | None) -> Gains:
    """The gains as the type of their own method, else of the spec's `method`, else of flow-jump."""
    given: Any = any_of(*TYPES.values()).model_validate(data.as_dict() if isinstance(data, Gains) else data)
    if method and given.method not in (None, method):
        raise Invalid("method", f"is {given.method}, but method is {method}. Make them agree")
    own = TYPES[given.method or method or "flow-jump"]
    for key, value in given:
        shown = type(given).model_fields[key].alias or key
        if value is not None and key not in own.model_fields:
            raise Invalid(shown, f"is no parameter of the method {own.METHOD}. Drop it, or set `method`")
        if value is None and key in own.model_fields and own.model_fields[key].is_required():
            raise Invalid(shown, f"is missing, and the method {own.METHOD} needs it. Add it")
    return own.model_construct(**{key: value for key, value in given if value is not None})
