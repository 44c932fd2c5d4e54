"""`draw` and `balance` on the CPU: the compiled kernels behind PyTorch's autograd, with a window to a thread."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import torch
from torch import Tensor

from dote.models.price.balance import BalanceInputs, RoundCosts
from dote.models.price.kernels.balance import Tape, Window, WindowCosts, run_rounds, run_rounds_backward
from dote.models.price.kernels.scenarios import WindowSpread, draw_window, draw_window_backward
from dote.models.price.kernels.simd import WIDTH
from dote.models.price.kernels.tree import TunnelTree
from dote.models.price.scenarios import Spread

W = TypeVar("W")


def fast_draw(spread: Spread, normal: Tensor) -> Tensor:
    scenarios: Tensor = _Draw.apply(normal, *spread)  # type: ignore[no-untyped-call]
    return scenarios


class _Draw(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, normal: Tensor, *spread: Tensor) -> Tensor:
        scenarios, windows = torch.empty(len(spread[0]), *normal.shape), _windows(WindowSpread, spread)
        _for_each(len(windows), lambda i: draw_window(windows[i], normal.numpy(), scenarios.numpy()[i]))
        ctx.save_for_backward(normal, scenarios, *spread)
        return scenarios

    @staticmethod
    def backward(ctx: Any, d_scenarios: Tensor) -> tuple[Tensor | None, ...]:
        normal, scenarios, *spread = (part.detach() for part in ctx.saved_tensors)
        gradient = [torch.zeros(part.shape) for part in spread]
        windows, d_windows = _windows(WindowSpread, spread), _windows(WindowSpread, gradient)
        drawn, d_drawn = scenarios.numpy(), d_scenarios.contiguous().numpy()
        _for_each(
            len(windows), lambda i: draw_window_backward(windows[i], normal.numpy(), drawn[i], d_drawn[i], d_windows[i])
        )
        return None, *gradient


def fast_balance(tree: TunnelTree, problem: BalanceInputs, costs: RoundCosts | None = None) -> Tensor:
    each = [None] * len(problem.prior) if costs is None else _windows(WindowCosts, costs)
    if torch.is_grad_enabled() and any(part.requires_grad for part in problem):
        splits: Tensor = _Rounds.apply(tree, each, *problem)  # type: ignore[no-untyped-call]
        return splits
    return _run(tree, _windows(Window, problem), each, keep_tapes=False)[0]


class _Rounds(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tree: TunnelTree, costs: Sequence[WindowCosts | None], *problem: Tensor) -> Tensor:
        ctx.tree, ctx.windows, ctx.shapes = tree, _windows(Window, problem), [part.shape for part in problem]
        ctx.costs = costs
        splits, ctx.tapes = _run(tree, ctx.windows, costs, keep_tapes=True)
        return splits

    @staticmethod
    def backward(ctx: Any, d_splits: Tensor) -> tuple[Tensor | None, ...]:
        gradient = BalanceInputs._make(torch.zeros(shape) for shape in ctx.shapes)
        d_windows, d_results = _windows(Window, gradient), d_splits.contiguous().numpy()
        tree, windows, tapes, costs = ctx.tree, ctx.windows, ctx.tapes, ctx.costs
        del ctx.windows, ctx.tapes  # they are large, and the graph may outlive this call
        _for_each(
            len(windows),
            lambda i: run_rounds_backward(tree, windows[i], tapes[i], d_results[i], d_windows[i], costs[i]),
        )
        return None, None, *gradient._replace(inverse_capacity=None)  # type: ignore[arg-type]


def _windows(kind: Callable[..., W], batch: Sequence[Tensor]) -> list[W]:
    """Views of each window's part of the tensors."""
    return [kind(*parts) for parts in zip(*(part.detach().contiguous().numpy() for part in batch), strict=True)]


def _run(
    tree: TunnelTree, windows: list[Window], costs: Sequence[WindowCosts | None], keep_tapes: bool
) -> tuple[Tensor, dict[int, Tape]]:
    tunnels, links = len(windows[0].prior), len(windows[0].inverse_capacity)
    rows = windows[0].schedule.shape[1] + 1 if keep_tapes else 1
    splits = torch.empty(len(windows), tunnels)
    results, tapes = splits.numpy(), {}

    def run(i: int) -> None:
        tape = Tape._make([*torch.empty(3, rows, tunnels).numpy(), torch.empty(rows, links, WIDTH).numpy()])
        run_rounds(tree, windows[i], tape, results[i], costs[i])
        if keep_tapes:
            tapes[i] = tape

    _for_each(len(windows), run)
    return splits, tapes


def _for_each(count: int, work: Callable[[int], None]) -> None:
    threads = min(torch.get_num_threads(), count)
    if threads == 1:
        for i in range(count):
            work(i)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(count)))
