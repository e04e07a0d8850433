"""The protocols of the error ratio, and the figures that the papers report under them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Protocol:
    """`solver` is an option of conf/nonblind, or None for the run's own. A ratio below `success` counts."""

    title: str
    success: float
    solver: str | None
    settings: dict[str, Any] = field(default_factory=dict)


PICTURE = "picture"  # scores the finished picture, and so needs no true kernel

PROTOCOLS = {
    "sparse": Protocol("sparse deconvolution", 3, "levin"),
    "epll": Protocol("EPLL", 5, "epll", {"noise": 0.01}),
    "nonblind": Protocol("the run's own solver", 3, None),
}


def headline(protocol: str) -> str:
    """The column of results.csv that sums up a case."""
    return f"gain_{PICTURE}" if protocol == PICTURE else f"ratio_{protocol}"


class Published(NamedTuple):
    who: str
    cases: int
    mean: float
    worst: float | None
    success: float
    source: str


_MICHAELI = "Michaeli & Irani 2014, Table 1"
_SUPPLEMENT = "Michaeli & Irani 2014, supplement"
_YU_LEVIN, _YU_SUN = "Yu, Chang & Xiao, Table 3", "Yu, Chang & Xiao, Table 4"

PUBLISHED = {
    ("sun", "sparse"): [
        Published("Michaeli & Irani 2014", 640, 1.9, 5.4, 0.933, _SUPPLEMENT),
        Published("Sun et al. 2013", 640, 1.8, 17.2, 0.931, _SUPPLEMENT),
        Published("Xu & Jia 2010", 640, 2.7, 60.4, 0.845, _SUPPLEMENT),
        Published("Levin et al. 2011", 640, 4.1, 26.5, 0.467, _SUPPLEMENT),
    ],
    ("sun", "epll"): [
        Published("Yu, Chang & Xiao", 640, 2.11, None, 0.9656, _YU_SUN),
        Published("Michaeli & Irani 2014", 640, 2.6, 9.2, 0.959, _MICHAELI),
        Published("Sun et al. 2013", 640, 2.4, 23.2, 0.934, _MICHAELI),
        Published("Xu & Jia 2010", 640, 3.6, 65.7, 0.861, _MICHAELI),
        Published("Levin et al. 2011", 640, 6.6, 41.2, 0.467, _MICHAELI),
    ],
    ("levin", "sparse"): [
        Published("Yu, Chang & Xiao", 32, 1.44, None, 1.0, _YU_LEVIN),
        Published("Levin et al. 2011", 32, 2.06, None, 0.875, _YU_LEVIN),
        Published("Xu & Jia 2010", 32, 2.14, None, 0.9375, _YU_LEVIN),
        Published("Cho & Lee 2009", 32, 2.67, None, 0.6875, _YU_LEVIN),
    ],
}
