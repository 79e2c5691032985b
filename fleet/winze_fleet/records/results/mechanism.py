"""How the rock moved."""

from typing import NamedTuple

from msgspec import Struct


class Tensor(NamedTuple):
    """A moment tensor on north, east and down, in N m."""

    m_nn: float
    m_ee: float
    m_dd: float
    m_ne: float
    m_nd: float
    m_ed: float


class Mechanism(Struct, frozen=True, kw_only=True):
    tensor: Tensor
    iso_pct: float
    clvd_pct: float
    dc_pct: float
    name: str
    """Its class: NO, RE, SS, EXPL, IMPL, or a mixture such as NO/IMPL."""
    misfit: float
    """The size of the residuals over the size of the data."""
    error_deg: float
    """The standard error of the tensor's direction, from leaving out each station in turn."""
    stations: int
