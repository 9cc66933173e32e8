"""A covariance that is kept as its principal directions, so that no wide matrix is ever formed."""

from typing import NamedTuple

import torch

# A direction with less than this share of the mean variance is below every damping.
_NEGLIGIBLE = 1e-3


class Covariance(NamedTuple):
    """`directions` are orthonormal rows, no more of them than there were samples."""

    variances: torch.Tensor
    directions: torch.Tensor

    @classmethod
    def of(cls, samples: torch.Tensor) -> "Covariance":
        """About zero. It is summed in float32, since in bfloat16 it would not stay positive."""
        samples = samples.float() / len(samples) ** 0.5
        is_wide = samples.shape[1] > len(samples)
        variances, vectors = eigen(samples @ samples.T if is_wide else samples.T @ samples)
        kept = variances > _NEGLIGIBLE * variances.sum() / samples.shape[1]
        variances, directions = variances[kept], vectors.T[kept]
        if is_wide:
            directions = directions @ samples / variances.sqrt()[:, None]
        return cls(variances.cpu(), directions.half().cpu())

    def to(self, device: torch.device) -> "Covariance":
        return Covariance(self.variances.to(device), self.directions.to(device).float())

    def root_times(self, columns: torch.Tensor) -> torch.Tensor:
        """Rows whose products with each other are those of `columns` under the covariance."""
        return self.variances.sqrt()[:, None] * (self.directions @ columns)

    def divide(self, columns: torch.Tensor, damping: float) -> torch.Tensor:
        """Solve by Woodbury's identity, up to a factor. `damping` is in mean variances."""
        floor = damping * self.variances.sum() / self.directions.shape[1]
        removed = (self.variances / (self.variances + floor))[:, None]
        return columns - self.directions.T @ (removed * (self.directions @ columns))


def eigen(symmetric: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The eigenvalues in rising order, and their vectors as columns. MPS has no such kernel."""
    where = "cpu" if symmetric.device.type == "mps" else symmetric.device
    values, vectors = torch.linalg.eigh(symmetric.to(where))
    return values.to(symmetric.device), vectors.to(symmetric.device)
