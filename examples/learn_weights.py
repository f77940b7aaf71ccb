"""Learns a controller's weights by gradient descent through a batch of noisy closed loops."""

import numpy as np
import torch

import deepcgs
import deepcgs.torch

A = torch.tensor([[0.9, 0.2], [0.0, 0.7]], dtype=torch.float64)
B = torch.tensor([[0.0], [0.5]], dtype=torch.float64)
T_INI, LOOPS, STEPS, NOISE = 3, 8, 25, 0.05


def plant(x: torch.Tensor, u: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The next states, and their first entries as a noisy sensor reads them."""
    x = x @ A.T + u @ B.T
    return x, x[:, :1] + NOISE * torch.randn(len(x), 1)


def logged_controller() -> deepcgs.Controller:
    x, inputs, outputs = torch.zeros(1, 2).double(), 2 * torch.rand(120, 1, 1).double() - 1, []
    for u in inputs:
        x, y = plant(x, u)
        outputs.append(y.item())
    return deepcgs.Controller(
        inputs.ravel().numpy(), outputs, t_ini=T_INI, horizon=10, norm="l2", u_min=-1, u_max=1
    )


def loss_of(controller: deepcgs.Controller, weights: dict[str, torch.Tensor]) -> torch.Tensor:
    x = torch.zeros(LOOPS, 2).double()
    u_ini = y_ini = torch.zeros(LOOPS, T_INI, 1).double()
    errors = []
    for _ in range(STEPS):
        u = deepcgs.torch.solve(controller, u_ini, y_ini, 1.0, **weights)[0][:, :1]
        x, y = plant(x, u[:, 0])
        u_ini, y_ini = torch.cat([u_ini[:, 1:], u], 1), torch.cat([y_ini[:, 1:], y[:, None]], 1)
        errors.append(x[:, 0] - 1)
    return torch.stack(errors).square().mean()


def train(rounds: int = 40) -> list[float]:
    torch.manual_seed(0)
    controller = logged_controller()
    start = {"lambda_g": 300.0, "lambda_y": 10.0, "S": 10.0}
    logarithms = torch.tensor(np.log(list(start.values())), requires_grad=True)
    optimiser = torch.optim.Adam([logarithms], lr=0.3)
    losses = []
    for _ in range(rounds):
        optimiser.zero_grad()
        loss = loss_of(controller, dict(zip(start, logarithms.exp(), strict=True)))
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    learned = ", ".join(
        f"{k} {v:.3g}" for k, v in zip(start, logarithms.exp().tolist(), strict=True)
    )
    print(f"The mean squared error fell from {losses[0]:.3f} to {losses[-1]:.3f}, with {learned}.")
    return losses


if __name__ == "__main__":
    train()
