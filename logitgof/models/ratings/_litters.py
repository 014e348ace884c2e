"""A background or a lapse, where the subjects come in litters or other clusters."""

import numpy as np

from logitgof.inference import Contributions
from logitgof.models import Request
from logitgof.models.binomial import ASSUMES_INDEPENDENCE, NEEDS_INDEPENDENCE
from logitgof.models.bioassay import (
    NO_BACKGROUND,
    BackgroundModel,
    Bioassay,
    deviance_residuals,
    read_bioassay,
)
from logitgof.models.ratings._model import ClusteredFamily
from logitgof.models.ratings._reading import sampled
from logitgof.resampling import Fitted, Measure, Sampler


class ClusteredBioassay(ClusteredFamily, BackgroundModel):
    noun = "a clustered model with a background or a lapse"
    has_true_likelihood = False
    data: Bioassay
    pooled: Bioassay

    def heading(self) -> str:
        return self._with_sampling(super().heading())

    def left_out(self, bins: int) -> dict[str, str]:
        return dict.fromkeys(self.classical_analyses(), ASSUMES_INDEPENDENCE)

    def why_no(self, test: str) -> str:
        return NEEDS_INDEPENDENCE

    def contributions(self) -> Contributions:
        """Leave out the information of controls whose rate is 0, which is infinite."""
        rows = super().contributions()
        is_certain = self.data.is_control & (self.fitted < NO_BACKGROUND)
        return rows._replace(factors=np.where(is_certain[:, None], 0, rows.factors))

    def residual_draws(self) -> tuple[Fitted, Measure, Sampler]:
        return self._tables, deviance_residuals, self._tables


def read_bioassay_model(given: object, request: Request) -> object:
    """Return a model with a background or a lapse if the call asks for one, and else the input."""
    if (data := read_bioassay(given, request)) is None:
        return given
    if request.is_sampled:
        data = sampled(data, request)
    return (ClusteredBioassay if data.sampling else BackgroundModel)(data, request.covariates)
