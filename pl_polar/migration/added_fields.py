"""Fields that some stored objects lack, and that follow from their other fields, so that no default can serve.

They are listed by kind, since the classes that need torch or scikit-learn are imported only when they are used.
"""

import numpy as np

from pl_polar.storage import COMPLETIONS, Fields


def _resources(fields: Fields) -> Fields:
    return {"two_qubit_gates": fields["cnots"]} | fields


def _estimator(fields: Fields) -> Fields:
    """Samples had no weights."""
    if "_counts" not in fields:
        return fields
    return {"_shares": 1 / np.repeat(fields["_counts"], fields["_counts"])} | fields


def _trained_unitary(fields: Fields) -> Fields:
    """Format 1 holds the model in place of its weights."""
    if "weights" in fields:
        return fields
    return fields | {"weights": fields["_modules"]["model"].state_dict(prefix="model.", keep_vars=True)}


def register_completions() -> None:
    COMPLETIONS.update(
        {":Resources": _resources, "sklearn:PGMClassifier": _estimator, "nn:TrainedUnitary": _trained_unitary}
    )
