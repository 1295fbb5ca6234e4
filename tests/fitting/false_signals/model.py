"""The product's U-Net in PyTorch, and its fit."""

import numpy as np
import torch
from torch.nn import functional

from nsca_core.traces.network import LEVELS, POOL, STEP, u_net
from tests.fitting.false_signals.examples import Examples
from tests.support.false_signals import kept_aside, names

CHANNELS, TAPS, BOTTOM_TAPS = 32, 5, 7
STEPS, WARM_UP_STEPS = 14_000, 100
BATCH, LEARNING_RATE, WEIGHT_DECAY = 16, 0.002, 0.1
DROPOUT = 0.1
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))  # which saves a fifth


def shapes(features):
    """The taps, the channels in and the channels out of each layer."""
    layers = {"first": (3, features, CHANNELS), "last": (1, CHANNELS, STEP)}
    blocks = {"bottom": BOTTOM_TAPS}
    for level in range(LEVELS):
        layers[f"pool{level}"] = 1, POOL * CHANNELS, CHANNELS
        layers[f"spread{level}"] = 1, CHANNELS, POOL * CHANNELS
        blocks |= {f"down{level}": TAPS, f"up{level}": TAPS}
    for block, taps in blocks.items():
        layers[f"{block}_scan"] = taps, CHANNELS, CHANNELS
        layers[f"{block}_mix"] = 1, CHANNELS, CHANNELS
    return layers


def fit(seed):
    """One network's weights, as the product applies them. It takes one core."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    examples = Examples(sorted({*names()} - {*kept_aside()}), np.random.default_rng(seed))
    layers = shapes(examples.batch(1)[0].shape[-1])
    # Muon, the optimiser, takes matrices, so a kernel is (channel out, tap and channel in).
    kernels = {
        name: (0.7 * torch.randn(out, taps * into) / np.sqrt(taps * into)).requires_grad_()
        for name, (taps, into, out) in layers.items()
    }
    biases = {name: torch.zeros(len(each), requires_grad=True) for name, each in kernels.items()}

    def layer(name, series):
        taps, into, out = layers[name]
        if name.endswith("_mix"):  # whole channels, since neighbouring steps are alike
            series = series * functional.dropout(torch.ones_like(series[:, :1]), DROPOUT)
        if taps == 1:
            return functional.linear(series, kernels[name], biases[name])
        kernel = kernels[name].view(out, 1, taps, into).permute(0, 3, 1, 2)
        image = series[:, None].permute(0, 3, 1, 2)  # channels last, which is the fastest
        image = functional.conv2d(image, kernel, biases[name], padding=(0, taps // 2))
        return image.permute(0, 2, 3, 1)[:, 0]

    optimisers = [
        torch.optim.Muon(
            kernels.values(), LEARNING_RATE, WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"
        ),
        torch.optim.Adam(biases.values(), LEARNING_RATE),
    ]
    for step in range(STEPS):
        inputs, marks, weight = map(torch.from_numpy, examples.batch(BATCH))
        with torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16):
            log_odds = u_net(inputs, layer, torch.relu).flatten(1)
        loss = functional.binary_cross_entropy_with_logits(log_odds.float(), marks, weight)
        loss.backward()
        torch.nn.utils.clip_grad_norm_([*kernels.values(), *biases.values()], 0.5)
        rate = LEARNING_RATE * min((step + 1) / WARM_UP_STEPS, 1 - step / STEPS)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()

    weights = {f"{name}_bias": each.detach().numpy() for name, each in biases.items()}
    for name, (taps, into, out) in layers.items():
        weights[name] = kernels[name].detach().numpy().T.reshape(taps, into, out)
    return weights
