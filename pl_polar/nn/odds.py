"""Probabilities that may be too small for a float."""

from typing import NamedTuple

import torch

from pl_polar.display.notices import warn
from pl_polar.nn.tensors import anywhere, with_precision


class Odds(NamedTuple):
    """The probabilities of each sample, as a row of ordinary size times the square of that row's scale."""

    scaled: torch.Tensor
    scales: torch.Tensor

    @classmethod
    def of(cls, probabilities: torch.Tensor) -> "Odds":
        return cls(probabilities, probabilities.new_ones(len(probabilities), 1))

    @property
    def probabilities(self) -> torch.Tensor:
        return self.scaled * self.scales**2

    def rounded(self, dtype: torch.dtype) -> torch.Tensor:
        """The probabilities in the precision of ``dtype``."""
        result = with_precision(self.probabilities, dtype)
        if anywhere((self.scales < 1) & (result.detach() == 0).all(dim=1, keepdim=True)):
            warn(
                f"X holds a sample so far from all fitted samples that its probabilities round to 0 in {result.dtype}. "
                "Use log_prob or predict, which keep them."
            )
        return result

    def logarithms(self, dtype: torch.dtype) -> torch.Tensor:
        """A probability of 0 stays out of the gradient, which would be NaN even if no loss used that class."""
        is_possible = self.scaled > 0
        logarithms = torch.where(is_possible, self.scaled, 1).log() + 2 * self.scales.log()
        return with_precision(torch.where(is_possible, logarithms, -torch.inf), dtype)
