"""The numbers of a Qiskit backend. Qiskit itself is not imported, since the backend brings all that is needed."""

import itertools
import math
import reprlib
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx

from pl_polar.circuits.coupling import undirected
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.chips.aer_errors import Qubits, gate_errors, misreading, noise_model_of
from pl_polar.storage import Fields

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target
    from qiskit_aer.noise import NoiseModel

QISKIT_NAMES = {"CZ": "cz", "ECR": "ecr", "CNOT": "cx", "IsingZZ": "rzz", "IsingXX": "rxx"}
QUARTER_TURN = "rx(pi/2)"
"""Among a backend's one-qubit gates, an ``rx`` that offers this angle but not every angle."""
_LIKE_CNOT = ("CZ", "ECR", "CNOT")
# One-qubit gates, and how many pulses each takes.
_PULSES = {"sx": 1, "rx": 1, QUARTER_TURN: 1, "ry": 1, "r": 1, "u2": 1, "u": 2, "u3": 2}
_BROKEN = 0.5  # a chip lists what is broken with an error of 1, and what is nearly so is of no more use
_DOUBT = 2  # a part with no calibration is taken to err this many times as much as the worst working part


class BackendNumbers(NamedTuple):
    arguments: Fields
    """Those of ``Hardware``."""
    size: int
    """The number of qubits, or 0 for any number."""
    one_qubit_gates: tuple[str, ...]
    other_entanglers: tuple[tuple[Pair, str], ...]
    """The pairs that have another gate than the chip's usual entangler, with Qiskit's name for that gate."""
    entanglers: list[str | None]
    """The values of ``entangler=`` that are worth a search each."""


def _decay_error(target: "Target", qubits: tuple[int, ...], duration: float | None) -> float:
    """The average gate error that the qubits' relaxation alone causes in that time."""
    fidelity, listed = 1.0, target.qubit_properties or ()
    for properties in (listed[qubit] for qubit in qubits if duration and qubit < len(listed)):
        t1 = getattr(properties, "t1", None) or math.inf
        t2 = min(getattr(properties, "t2", None) or math.inf, 2 * t1)
        fidelity *= (1 + math.exp(-(duration or 0) / t1) + 2 * math.exp(-(duration or 0) / t2)) / 4
    return (1 - fidelity) / (1 + 2.0 ** -len(qubits))


def _calibrated_errors(target: "Target", name: str) -> dict[Qubits, float]:
    """The error of an instruction on each tuple of qubits that has it. The key ``None`` stands for any qubits."""
    found, uncalibrated = {}, []
    for qubits, properties in target[name].items() if name in target.operation_names else ():
        if (error := getattr(properties, "error", None)) is None:
            uncalibrated.append(qubits)
        # A calibration can be older than the qubits' lifetimes, which then set a larger error.
        decay = 0.0 if name == "measure" else _decay_error(target, qubits or (), getattr(properties, "duration", None))
        found[qubits] = 1.0 if math.isnan(error or 0) else min(1.0, max(error or 0.0, decay))
    known = [error for qubits, error in found.items() if qubits not in uncalibrated and error < _BROKEN]
    doubted = min(_DOUBT * max(known, default=0), 0.99 * _BROKEN)
    return found | {qubits: max(found[qubits], doubted) for qubits in uncalibrated}


def _errors(target: "Target", model: "NoiseModel | None", name: str) -> dict[Qubits, float]:
    listed = _calibrated_errors(target, name)
    if model is None or not listed:
        return listed
    noise = gate_errors(model, name)
    if None not in listed:
        return {qubits: noise.get(qubits, noise.get(None, 0.0)) for qubits in listed}
    # Errors on some pairs alone describe a chip that has only those pairs.
    return noise if noise and name in QISKIT_NAMES.values() else {None: 0.0} | noise


def _takes_angles(target: "Target", name: str, *angles: float) -> bool:
    """Whether each parameter of the instruction may have each of these values."""
    parameters = getattr(target.operation_from_name(name), "params", ())
    for angle in angles:
        if any(isinstance(fixed, float) and not math.isclose(fixed, angle) for fixed in parameters):
            return False
        has_bounds = hasattr(target, "gate_has_angle_bounds") and target.gate_has_angle_bounds(name)  # Qiskit 2.2
        if has_bounds and not target.supported_angle_bound(name, [angle] * len(parameters)):
            return False
    return True


def _one_qubit_gates(target: "Target") -> tuple[str, ...]:
    names = [name for name in target.operation_names if getattr(target.operation_from_name(name), "num_qubits", 0) == 1]
    free = [name for name in sorted(names) if _takes_angles(target, name, -math.pi, math.pi)]
    has_quarter_turn = "rx" in names and "rx" not in free and _takes_angles(target, "rx", math.pi / 2)
    return (*free, *[QUARTER_TURN] * has_quarter_turn)


def _offered_entanglers(target: "Target", model: "NoiseModel | None") -> dict[str, dict[Qubits, float]]:
    names = set(target.operation_names)
    present = {own: name for own, name in QISKIT_NAMES.items() if name in names}
    usable = {own: name for own, name in present.items() if _takes_angles(target, name, 0, math.pi / 2)}
    if not usable and target.num_qubits != 1:
        fault = f"has the gates {', '.join(sorted(names))}, but none of {', '.join(QISKIT_NAMES.values())}"
        if present:
            fault = f"offers {' and '.join(present.values())} only at some angles, and we need all from 0 to π/2"
        raise ValueError(f"The backend {fault}. Describe it with plp.Hardware, and transpile the circuit.")
    noisy = {own: name for own, name in usable.items() if model is not None and name in model.noise_instructions}
    return {own: _errors(target, model, name) for own, name in (noisy or usable).items()}


def _working_pairs(errors: dict[Qubits, float], working: set[int]) -> dict[Pair, float]:
    pairs = itertools.permutations(sorted(working), 2) if None in errors else errors
    listed = {pair: errors.get(pair, errors.get(None, 1.0)) for pair in pairs}
    return {(pair[0], pair[1]): e for pair, e in listed.items() if pair and e < _BROKEN and working.issuperset(pair)}


def _reach(pairs: dict[Pair, float]) -> tuple[int, int]:
    """The most qubits that the pairs join into one piece, and then the number of pairs."""
    return max(map(len, nx.connected_components(nx.Graph(list(pairs)))), default=0), len(pairs)


def _duration(target: "Target", name: str, qubits: tuple[int, ...]) -> float:
    listed = target[name] if name in target.operation_names else {}
    duration = getattr(listed.get(qubits, listed.get(None)), "duration", None) or 0.0
    return duration if 0 < duration < math.inf else 0.0


def _lifetimes(target: "Target", qubits: list[int]) -> Fields:
    listed, found = target.qubit_properties or (), {"t1": dict[int, float](), "t2": dict[int, float]()}
    for qubit, name in itertools.product((qubit for qubit in qubits if qubit < len(listed)), found):
        if 0 < (time := getattr(listed[qubit], name, None) or 0) < math.inf:
            found[name][qubit] = min(time, 2 * found["t1"].get(qubit, math.inf))
    return {name: times or None for name, times in found.items()}


def _both_misreadings(properties: Any, target: "Target", qubit: int, mean: float) -> object:
    """The backend's P(1|0) and P(0|1) if it has them, scaled to the target's mean error, which may be newer."""
    names, measuring = ("prob_meas1_prep0", "prob_meas0_prep1"), target.get("measure", {})
    both = [getattr(measuring.get((qubit,)), name, None) for name in names]
    if None in both and properties is not None:
        both = [properties.qubit_property(qubit).get(name, [None])[0] for name in names]
    up, down = (chance or 0.0 for chance in both)
    return mean if None in both or not up + down > 0 else (2 * mean * up / (up + down), 2 * mean * down / (up + down))


def backend_numbers(backend: "BackendV2 | Target", wanted: str | None) -> BackendNumbers:
    target, model = getattr(backend, "target", backend), noise_model_of(backend)
    if not all(hasattr(target, name) for name in ("operation_names", "operation_from_name", "qubit_properties")):
        raise TypeError(f"hardware is {reprlib.repr(backend)}. Pass a plp.Hardware, a Qiskit backend, or its Target.")
    size, singles, offered = target.num_qubits or 0, _one_qubit_gates(target), _offered_entanglers(target, model)
    by_pulse = {name: _errors(target, model, name.removesuffix("(pi/2)")) for name in _PULSES if name in singles}
    pulse = max(by_pulse, key=lambda name: any(by_pulse[name].values()), default="sx")
    pulses, readouts, turns = (
        by_pulse.get(pulse),
        _calibrated_errors(target, "measure"),
        _calibrated_errors(target, "rz"),
    )

    properties = getattr(backend, "properties", lambda: None)()

    def error_at(errors: dict[Qubits, float] | None, qubit: int | None) -> float:
        """A qubit that lacks an instruction which other qubits have is as good as broken."""
        return errors.get(None if qubit is None else (qubit,), errors.get(None, 1.0)) if errors else 0.0

    def readout_at(qubit: int | None) -> object:
        if model is not None:
            return misreading(model, qubit)
        mean = error_at(readouts, qubit)
        return mean if qubit is None or mean >= _BROKEN else _both_misreadings(properties, target, qubit, mean)

    if wanted is not None and wanted not in offered:
        raise ValueError(
            f"entangler is {wanted!r}, but the backend offers {', '.join(map(repr, offered))}. Pass one of those."
        )

    if not size:
        entangler = wanted or next(iter(offered))
        errors = {"gate_error": error_at(offered[entangler], None), "readout_error": readout_at(None)}
        arguments = {"entangler": entangler, "pulse_error": error_at(pulses, None) / _PULSES[pulse]}
        return BackendNumbers(arguments | errors, 0, singles, (), [None])
    working = {q for q in range(size) if all(error_at(errors, q) < _BROKEN for errors in (readouts, pulses, turns))}
    by_entangler = {own: _working_pairs(errors, working) for own, errors in offered.items()}
    usual = max(by_entangler, key=lambda own: _reach(by_entangler[own]), default="CNOT")
    # A second gate like the CNOT is a choice only if it shares pairs with the usual one, and does not just fill gaps.
    entangler, usual_pairs = wanted or usual, set(undirected(by_entangler.get(usual, {})))
    rivals = [
        own
        for own, pairs in by_entangler.items()
        if own != usual and (own not in _LIKE_CNOT or usual_pairs & set(undirected(pairs))) and pairs
    ]
    pairs, others = dict(by_entangler.get(entangler, {})), dict[Pair, str]()
    for own in _LIKE_CNOT if entangler in _LIKE_CNOT else ():  # some chips mix two entanglers
        more = {pair: e for pair, e in by_entangler.get(own, {}).items() if not {pair, pair[::-1]} & pairs.keys()}
        pairs, others = pairs | more, others | dict.fromkeys(more, QISKIT_NAMES[own])
    kept = sorted({qubit for pair in pairs for qubit in pair}) or [0]
    arguments = {
        "coupling": list(pairs),
        "entangler": entangler,
        "gate_error": pairs,
        "readout_error": {qubit: readout_at(qubit) for qubit in kept},
        "pulse_error": {qubit: error_at(pulses, qubit) / _PULSES[pulse] for qubit in kept},
    }
    if model is None or model._custom_noise_passes:  # else the simulator lets no waiting qubit relax
        gates = {pair: _duration(target, others.get(pair, QISKIT_NAMES[entangler]), pair) for pair in pairs}
        turn = {qubit: _duration(target, pulse.removesuffix("(pi/2)"), (qubit,)) / _PULSES[pulse] for qubit in kept}
        times: dict[str, dict] = {"gate_time": gates, "pulse_time": turn}
        arguments |= {name: own for name, own in times.items() if any(own.values())} | _lifetimes(target, kept)
    return BackendNumbers(arguments, size, singles, tuple(others.items()), [None, *rivals])
