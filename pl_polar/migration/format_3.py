"""Opening pickles of format 3, which hold the fields of release 0.3.

The steps are listed by kind, since the classes that need torch or scikit-learn are imported only when they are used.
"""

from dataclasses import replace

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


def _fitted_action(fields: Fields) -> Fields:
    mirrored, qubits = fields.pop("mirrored_inputs", 0), fields["qubits"]
    return fields | {"input_places": tuple(range(qubits - 1, qubits - 1 - mirrored, -1))}


def _shortenable_plan(fields: Fields) -> Fields:
    """Three parts of a shortened plan's record were fields of the plan."""
    parts = {name[1:]: fields.pop(name) for name in ("_planned_phases", "_confusion", "_score_error") if name in fields}
    return fields | {"_shortening": fields.get("_shortening") and replace(fields["_shortening"], **parts)}


def register_completions() -> None:
    COMPLETIONS.update({":FittedAction": _fitted_action, ":ShortenablePlan": _shortenable_plan})
    COMPLETIONS.update(
        {":Resources": _resources, "sklearn:PGMClassifier": _estimator, "nn:TrainedUnitary": _trained_unitary}
    )
