"""The linear discriminant rule. Private."""

from logitgof.discriminant._distribution import DiscriminantDistribution
from logitgof.discriminant._hypothesis import DiscriminantTest
from logitgof.discriminant._series import OkamotoCoefficients

__all__ = ["DiscriminantDistribution", "DiscriminantTest", "OkamotoCoefficients"]
