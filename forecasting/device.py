"""Where networks run: choosing a device, getting batches onto it, and what to do when it is full."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import torch
from torch import Tensor

from forecasting.models.network import Inputs, Network
from forecasting.settings import ForecastError

log = logging.getLogger(__name__)

CPU = torch.device("cpu")
_SMALLEST_BATCH = 8
_Result = TypeVar("_Result")


def choose_device(name: str) -> torch.device:
    """`auto` is CUDA, then MPS, then the CPU."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        return torch.device(next(device for device, found in present.items() if found))
    if not present[name]:
        raise ForecastError(f'forecast.device is "{name}", but torch finds no such device here. Use "auto".')
    return torch.device(name)


def sent(tensor: Tensor, device: torch.device) -> Tensor:
    """To CUDA it goes through pinned memory, so that the copy overlaps with the work before it."""
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


def mixed_precision(device: torch.device) -> torch.autocast:
    """Half precision for training on CUDA. Forecasts stay in single precision, so that devices agree."""
    cuda = device.type == "cuda"
    return torch.autocast("cuda" if cuda else "cpu", enabled=cuda)


@contextmanager
def _one_thread() -> Iterator[None]:
    """More gain nothing on networks this small, and stall on a busy machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@_one_thread()
def within_memory(work: Callable[[torch.device, int], _Result], device: torch.device, batch: int) -> _Result:
    """Runs `work(device, batch)`. While memory runs out it halves the batch, and in the end it takes the CPU."""
    size = batch
    while device != CPU and size >= min(batch, _SMALLEST_BATCH):
        try:
            return work(device, size)
        except RuntimeError as error:
            if not isinstance(error, torch.OutOfMemoryError) and "out of memory" not in str(error):  # as MPS says it
                raise
        size //= 2
        torch.cuda.empty_cache()
    if device != CPU:
        log.warning("The %s device is out of memory. The CPU stands in.", device.type)
    return work(CPU, batch)


def predict(network: Network, inputs: Inputs, device: torch.device, batch: int = 512) -> Tensor:
    """The network's output, on the CPU. The network stays on the device for the next call."""

    def work(device: torch.device, batch: int) -> Tensor:
        network.to(device).eval()
        with torch.no_grad():
            batches = (inputs.rows(slice(first, first + batch)) for first in range(0, len(inputs.step), batch))
            return torch.cat([network(rows.each(lambda tensor: sent(tensor, device))) for rows in batches]).cpu()

    return within_memory(work, device, batch)
