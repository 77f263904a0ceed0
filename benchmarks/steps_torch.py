"""PyTorch's side of benchmarks/steps.py. It runs in PyTorch's environment."""

from collections.abc import Callable
from itertools import pairwise

import timm
import torch
from torch import nn


class Lstm(nn.Module):
    def __init__(self, cells: list[int], samples: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.LSTM(*sizes) for sizes in pairwise([1, *cells]))
        self.head = nn.Linear(cells[-1], samples)

    def forward(self, x: torch.Tensor) -> list[torch.Tensor]:
        x = x.T[:, :, None]
        for layer in self.layers:
            x, _ = layer(x)
        return [self.head(x[-1])]


def level(inputs: int, width: int) -> nn.Module:
    layers = ([nn.Conv1d(size, width, 3, padding=1), nn.ReLU(), nn.BatchNorm1d(width)] for size in (inputs, width))
    return nn.Sequential(*(layer for three in layers for layer in three))


class UNet(nn.Module):
    def __init__(self, widths: list[int]) -> None:
        super().__init__()
        self.down = nn.ModuleList(level(*sizes) for sizes in pairwise([1, *widths]))
        self.up = nn.ModuleList(level(deep + width, width) for deep, width in pairwise(widths[::-1]))
        self.heads = nn.ModuleList(nn.Conv1d(width, 1, 1) for width in widths[::-1])

    def forward(self, x: torch.Tensor) -> list[torch.Tensor]:
        skips = [self.down[0](x[:, None])]
        for each in self.down[1:]:
            skips.append(each(nn.functional.max_pool1d(skips[-1], 2)))
        scales = [skips.pop()]
        for each in self.up:
            scales.append(each(torch.cat([scales[-1].repeat_interleave(2, dim=2), skips.pop()], dim=1)))
        return [head(x) for head, x in zip(self.heads, scales, strict=True)]


def training_step(name: str, shape: list[int], widths: list[int], device: str, count: int) -> Callable[[], float]:
    """Image networks get channels last, the faster layout on a CPU and the one that a GPU's tensor cores read."""
    # On a GPU, JAX multiplies in TF32 and tries several algorithms for each convolution. These make PyTorch do so too.
    torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = True
    torch.backends.cudnn.benchmark = True
    x = torch.rand(shape, device=device)
    if len(shape) == 4:
        model, x = timm.create_model(name, num_classes=0).to(memory_format=torch.channels_last), x.permute(0, 3, 1, 2)
    else:
        model = Lstm(widths, shape[1]) if name == "lstm" else UNet(widths)
    optimizer = torch.optim.AdamW(model.to(device).parameters(), 1e-4, fused=True)
    torch.set_flush_denormal(True)  # As XLA does. Gradients that fade through time would otherwise slow PyTorch down.

    def step() -> float:
        for _ in range(count):
            optimizer.zero_grad()
            outputs = model(x)
            losses = [(y - 1).square().mean() for y in (outputs if isinstance(outputs, list) else [outputs])]
            loss = torch.stack(losses).sum()
            loss.backward()
            optimizer.step()
        return loss.item()

    return step
