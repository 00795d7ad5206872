"""What MPformer gains beyond its paper: the calendar, the last two weeks, and the station's other sensors."""

import torch
from torch import Tensor, nn

from forecasting.features import SPANS
from forecasting.models.network import DAY, YEAR, Inputs, waves

_DAYS_BACK = (1, 2, 4, 7, 14)
_SILENCED = 0.1
"""How often training hides a neighbour, so that the network learns to do without it."""
_DAYS_ASTRAY, _LEVEL_NOISE, _NEIGHBOUR_NOISE = 15, 0.15, 0.3
"""Training blurs the date, levels and neighbours. Otherwise the network would recognise each day and recite it."""


class Context(nn.Module):
    """Everything but the 48-hour window, as one token."""

    spread: Tensor

    def __init__(self, others: int, year: bool, width: int, dropout: float) -> None:
        super().__init__()
        self.others, self.periods = others, [DAY, YEAR] if year else [DAY]
        self.register_buffer("spread", torch.ones(others, SPANS))
        features = 2 * len(self.periods) + 1 + len(_DAYS_BACK) + others * (SPANS + 1)
        self.token = nn.Sequential(
            nn.Linear(features, 2 * width), nn.GELU(), nn.Dropout(dropout), nn.Linear(2 * width, width)
        )

    def prepare(self, inputs: Inputs) -> None:
        self.spread[:] = self._changes(inputs).square().nanmean(0).sqrt().nan_to_num(1).clamp(min=0.05)

    def forward(self, inputs: Inputs) -> Tensor:
        last = inputs.own[:, -1:]
        levels = torch.stack([inputs.own[:, -24 * days :].mean(1) for days in _DAYS_BACK], 1) - last
        others = (self._changes(inputs) / self.spread).clamp(-5, 5)  # [B, others, SPANS]
        silent, step = others[..., :1].isnan(), inputs.step
        if self.training:
            silent = silent | (torch.rand_like(others[..., :1]) < _SILENCED)
            step = step + DAY * (_DAYS_ASTRAY * torch.randn_like(step)).round()
            levels = levels + _LEVEL_NOISE * torch.randn_like(levels)
            others = others + _NEIGHBOUR_NOISE * torch.randn_like(others)
        others = torch.cat([others.masked_fill(silent, 0), silent.to(others.dtype)], -1).flatten(1)
        return self.token(torch.cat([waves(step, self.periods), last, levels, others], 1))

    def _changes(self, inputs: Inputs) -> Tensor:
        """Each neighbour's newest value, and how the spans before differ from it."""
        others = inputs.others[:, : self.others]
        return torch.cat([others[..., :1], others[..., 1:] - others[..., :1]], -1)


class StepDecoder(nn.Module):
    """Corrects each step ahead, knowing its hour of the day and what that hour has lately been like."""

    def __init__(self, encoded: int, horizon: int, dropout: float, width: int = 32) -> None:
        super().__init__()
        self.summary = nn.Sequential(nn.Dropout(dropout), nn.Linear(encoded, width))
        self.lead = nn.Parameter(torch.linspace(-1, 1, horizon)[:, None] * torch.randn(width) / 2)
        self.hour = nn.Linear(4 + len(_DAYS_BACK), width)
        self.output = nn.Linear(width, 3)
        self.usual = nn.Parameter(torch.zeros(horizon, len(_DAYS_BACK)))
        nn.init.zeros_(self.output.weight)

    def forward(self, encoded: Tensor, inputs: Inputs) -> Tensor:
        """The horizon is whole days. What a step knows of its hour is the same on each, so it is worked out once."""
        days = inputs.own.unflatten(1, (-1, 24))
        usual = torch.stack([days[:, -back:].mean(1) for back in _DAYS_BACK], -1) - inputs.own[:, -1:, None]
        clock = waves(inputs.step[:, None] + torch.arange(24, device=encoded.device), [DAY, DAY / 2])
        hour = self.hour(torch.cat([clock, usual], -1)) + self.summary(encoded)[:, None]  # [B, 24, width]
        hidden = nn.functional.gelu(hour[:, None] + self.lead.unflatten(0, (-1, 24)))  # [B, days, 24, width]
        level = (usual[:, None] * self.usual.unflatten(0, (-1, 24))).sum(-1, keepdim=True)
        return (self.output(hidden) + nn.functional.pad(level, (1, 1))).flatten(1, 2)
