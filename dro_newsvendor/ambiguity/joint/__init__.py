"""Sets of joint laws for several items, and the programs that order against them."""

from dro_newsvendor.ambiguity.joint.base import JointSet
from dro_newsvendor.ambiguity.joint.covariance import MeanCovariance
from dro_newsvendor.ambiguity.joint.wasserstein import JointWasserstein

__all__ = ["JointSet", "JointWasserstein", "MeanCovariance"]
