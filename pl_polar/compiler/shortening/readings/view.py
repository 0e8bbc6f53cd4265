"""A measurement's states as matrix product states, all of whose qubits are read."""

from dataclasses import replace
from functools import partial

import numpy as np

from pl_polar.circuits.gate_table import Table
from pl_polar.compiler.chips.noisy_table import NoisyTable
from pl_polar.compiler.chips.sampling import Sampler
from pl_polar.compiler.chips.target import Target
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.view import UNREAD_HARM, View
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.decoding import LikelihoodDecoder, TableDecoder, estimated
from pl_polar.mps.readings import ReadingOdds
from pl_polar.mps.stack import stacked
from pl_polar.mps.wide_states import WideStates
from pl_polar.validation.limits import MAX_SIMULATED_BOND

_NOISY_SHOTS, _FEWEST_NOISY_SHOTS = 2**16, 2**10  # the second is for circuits that are costly to sample or to decode
_DECODING_WORK = 5e9
_ESTIMATES_SEED = 2**40  # all circuits are judged on the same random numbers, which no search has seen
_SPARE_QUBITS = 8  # the exact circuit may need a few qubits more than the input has


class ReadingView(View):
    """A candidate's ``outputs`` are all of its qubits in their own order."""

    def __init__(
        self,
        states: WideStates,
        membership: np.ndarray,
        priors: np.ndarray,
        rewards: np.ndarray,
        flawless: float,
    ) -> None:
        """``membership`` is the share of each state (row) in each class (column), and ``priors`` are the classes'.

        A circuit is lossless if it confuses the classes by less than ``flawless``, which is 0 if none can be so.
        """
        self.states, self.membership, self.priors, self.rewards = states, membership, priors, rewards
        self.qubits, self.flawless = len(states.chains[0].tensors), flawless
        self.class_of_state, self.weights = membership.argmax(axis=1), membership @ priors
        self.gains = self.weights[:, None] * (rewards - rewards.min(axis=1, keepdims=True))[self.class_of_state]
        self.chance, self.ceiling = float(priors @ rewards.mean(axis=1)), float(priors @ rewards.max(axis=1))
        self.unit = float(np.ptp(rewards)) or 1.0

    @property
    def most_qubits(self) -> int:
        return self.qubits + _SPARE_QUBITS

    def tensors_after(self, table: Table) -> list[list[np.ndarray]]:
        found = []
        for state in range(len(self.states.chains)):
            (chain := self.states.after(state, table)).move_centre(0)
            if (bond := max(sizes := [len(each) for each in chain.tensors])) > MAX_SIMULATED_BOND:
                raise TooEntangledError(sizes.index(bond), bond, MAX_SIMULATED_BOND)
            found.append(chain.tensors)
        return found

    def odds(self, table: Table, qubits: int, read: list[int]) -> np.ndarray:
        """For each state, the probability of each reading of a few qubits."""
        states = self.states.on(qubits)
        return np.array([states.after(state, table).probabilities(read) for state in range(len(states.chains))])

    def confusion_of(self, odds: np.ndarray, decoder: TableDecoder) -> np.ndarray:
        return self.membership.T @ odds @ (decoder.table[:, None] == np.arange(self.rewards.shape[1]))

    def with_confusion(self, candidate: Candidate, confusion: np.ndarray, error: float = 0) -> Candidate:
        score = float(self.priors @ np.sum(self.rewards * confusion, axis=1))
        return replace(candidate, score=score, confusion=np.pad(confusion, [(0, 0), (0, 1)]), score_error=error)

    def scored(
        self, candidate: Candidate, must_be_lossless: bool = False, misread: np.ndarray | None = None
    ) -> Candidate:
        """A circuit that has no decoder yet is decoded by the states' likelihoods, under ``misread``."""
        if isinstance(decoder := candidate.decoder, TableDecoder):
            odds = self.odds(candidate.table, candidate.qubits, list(decoder.places))
            return self.with_confusion(candidate, self.confusion_of(odds, decoder))
        sites, earnings = stacked(self.tensors_after(candidate.table)), self.priors[:, None] * self.rewards
        decoder = decoder or LikelihoodDecoder.of(ReadingOdds.of(sites, misread), self.gains)
        estimate = estimated(
            ReadingOdds.of(sites), decoder, self.membership, earnings, np.random.default_rng(_ESTIMATES_SEED)
        )
        return self.with_confusion(replace(candidate, decoder=decoder), *estimate)

    def reading_harms(self, candidate: Candidate) -> list[float]:
        read = candidate.decoder.places if isinstance(candidate.decoder, TableDecoder) else candidate.outputs
        return [1.0 if qubit in read else UNREAD_HARM for qubit in candidate.outputs]

    def expected(self, candidate: Candidate, target: Target) -> float:
        """From shots of the noisy circuit."""
        noisy = NoisyTable.depolarised(candidate.table, target.costs.gate_error, candidate.qubits)
        noisy = noisy if candidate.placed is None else NoisyTable.of_placed(candidate.placed)
        if candidate.decoder is None or not (noisy.errors or noisy.misread.any()):
            return candidate.score
        sampler, states, rng = (
            Sampler(noisy),
            self.states.on(candidate.qubits),
            np.random.default_rng(_ESTIMATES_SEED + 1),
        )
        total = np.clip(sampler.is_quick * _DECODING_WORK / candidate.decoder.work, _FEWEST_NOISY_SHOTS, _NOISY_SHOTS)
        earned = 0.0
        for state, weight in enumerate(self.weights):
            try:
                bits = sampler.of_input(partial(states.after, state))(1 + int(weight * total), rng)
            except TooEntangledError:  # then count on nothing but the shots that have no error
                survival = target.survival(candidate.gates, candidate.placed) * np.prod(1 - noisy.misread.mean(axis=1))
                return self.cautious_score(candidate.score, float(survival))
            earned += weight * self.rewards[self.class_of_state[state], candidate.decoder.outcomes(bits)].mean()
        return float(earned)
