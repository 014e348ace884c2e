"""What the studies of the verdict on newly drawn data sets share."""

import os
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from logitgof import InfeasibleTestError, InputError, SpecificationTest
from logitgof.resampling._study import Row, study_pvalues

DATA_SETS = int(os.environ.get("SIZE_TABLES", 1000))


def verdict(formula, data, rng, **options):
    """Return whether it rejects at 5%, and the kind of its first finding.

    As `calibration` does, a bootstrap takes 199 replicates, and fewer once p is plainly large.
    """
    test = SpecificationTest.from_formula(formula, data, method="bonferroni", **options)
    analysis = test._subject
    ((pvalue,),) = study_pvalues(analysis.fits, [Row(analysis.analyser)], np.array([0.05]), rng)
    return {"rejected": 1.0 * (pvalue <= 0.05), "kind": analysis.evidence.in_order()[0].kind.name}


def repeated(trial, *arguments, count=DATA_SETS):
    """Run ``trial(rng, *arguments)`` on every core. A data set that admits no test is left out."""

    def one(seed):
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                return trial(np.random.default_rng([seed, 2011]), *arguments)
            except (InfeasibleTestError, InputError):
                return None

    return pd.DataFrame(filter(None, Parallel(-1)(map(delayed(one), range(count)))))


def show_size(name, found):
    print(f"{name:52}{100 * found.rejected.mean():5.1f}% of {len(found)}", flush=True)
    return 100 * found.rejected.mean()
