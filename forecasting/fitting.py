"""Fits one network by gradient descent."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from forecasting.device import mixed_precision, predict, sent, within_memory
from forecasting.models.network import Inputs, Network
from forecasting.series import QUANTILES


@dataclass(frozen=True)
class Recipe:
    loss: Literal["pinball", "squared"] = "pinball"
    """`squared` fits the middle output, as the papers do. A band is fitted by pinball loss either way."""
    learning_rate: float = 8e-3
    anneal: bool = True
    """Whether the rate warms up and then falls to nothing, or stays as it is."""
    weight_decay: float = 0.05
    batch: int = 128
    epochs: int = 5
    epoch_steps: tuple[int, int] = (10, 100)
    """The fewest and most batches in an epoch, so that little data is still learnt and much takes no longer."""
    patience: int = 8
    seed: int = 0

    def steps(self, examples: int) -> int:
        """In one epoch."""
        return min(max(math.ceil(examples / self.batch), self.epoch_steps[0]), self.epoch_steps[1])


class Examples(NamedTuple):
    inputs: Inputs
    truth: Tensor
    """[N, horizon], standardised. NaN where the hour was not measured."""

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        inputs, truths = zip(*parts, strict=True)
        return cls(Inputs(*map(torch.cat, zip(*inputs, strict=True))), torch.cat(truths))


class Fitted(NamedTuple):
    network: Network
    epochs: int
    """After how many it was at its best."""


def fit(
    build: Callable[[], Network],
    learning: Examples,
    validation: Examples | None,
    recipe: Recipe,
    device: torch.device,
    on_epoch: Callable[[float], object] = lambda done: None,
) -> Fitted:
    """The network as it was after its best epoch on `validation`, or without that after its last."""

    def work(device: torch.device, batch: int) -> Fitted:
        with torch.random.fork_rng():
            torch.manual_seed(recipe.seed)
            network = build()
            network.prepare(*learning)
            if not list(network.parameters()):
                return Fitted(network.eval(), 0)
            epochs = _descend(network.to(device), learning, validation, recipe, device, batch, on_epoch)
        return Fitted(network.eval(), epochs)

    return within_memory(work, device, recipe.batch)


def loss(output: Tensor, truth: Tensor, kind: str = "pinball") -> Tensor:
    """The mean over the hours that were measured. `output` ends in three quantiles, or in one value.

    >>> round(float(loss(torch.tensor([[0.0, 1.0, 4.0]] * 2), torch.tensor([2.0, torch.nan]))), 3)
    0.9
    """
    known = ~truth.isnan()
    error = (truth.nan_to_num()[..., None] - output) * known[..., None]
    levels = output.new_tensor(QUANTILES if output.shape[-1] == len(QUANTILES) else [0.5])
    losses = torch.maximum(levels * error, (levels - 1) * error)
    if kind == "squared":
        losses = torch.where(levels == 0.5, error**2, losses)
    return losses.sum() / known.sum().clamp(min=1)


def _descend(
    network: Network,
    learning: Examples,
    validation: Examples | None,
    recipe: Recipe,
    device: torch.device,
    batch: int,
    on_epoch: Callable[[float], object],
) -> int:
    count, steps = len(learning.truth), recipe.steps(len(learning.truth))
    optimiser = torch.optim.AdamW(
        network.parameters(), recipe.learning_rate, weight_decay=recipe.weight_decay, fused=device.type != "meta"
    )
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: _annealed((step + 1) / (steps * recipe.epochs)) if recipe.anneal else 1
    )
    scaler = torch.GradScaler(enabled=device.type == "cuda")
    best, best_weights, stale = math.inf, None, 0
    for epoch in range(recipe.epochs):
        network.to(device).train()
        order = torch.cat([torch.randperm(count) for _ in range(math.ceil(steps * batch / count))])
        for rows in order[: steps * batch].split(batch):
            optimiser.zero_grad()
            with mixed_precision(device):
                output = network(learning.inputs.rows(rows).each(lambda tensor: sent(tensor, device)))
            scaler.scale(loss(output.float(), sent(learning.truth[rows], device), recipe.loss)).backward()
            scaler.step(optimiser)
            scaler.update()
            schedule.step()
        on_epoch((epoch + 1) / recipe.epochs)
        if validation is not None:
            score = float(loss(predict(network, validation.inputs, device), validation.truth, recipe.loss))
            stale += 1
            if score < best:
                best, best_weights, stale = score, copy.deepcopy(network.state_dict()), 0
            if stale == recipe.patience:
                break
    if best_weights:
        network.load_state_dict(best_weights)
    return epoch + 1 - stale


def _annealed(done: float) -> float:
    return min(done / 0.1, (1 - done) / 0.9) if done < 1 else 0
