"""An LSTM layer (Hochreiter and Schmidhuber 1997).

Only the recurrent products stay in the time loop: the input projections come before it, and the weights' gradients
after it. On a CPU each gate has matrices of its own, which is faster there. An accelerator spends its time on launching
the loop's small operations, so there the four gates share one wide matrix, and the loop is partly unrolled.
"""

from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import lax
from jaxtyping import Array, Float

States = Float[Array, "time batch cells"]
# Input, forget, candidate and output, as in Keras and PyTorch: four arrays, or one that holds them side by side.
Gates = list[Array]
Pair = tuple[Array, Array]

UNROLL = 5  # Time steps in one turn of an accelerator's loop. More gain little, and take longer to compile.


class Lstm(nnx.Module):
    """Gives the hidden state after each step, starting from zeros."""

    def __init__(self, inputs: int, cells: int, *, rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(_by_gate(nnx.initializers.lecun_uniform()(rngs.params(), (inputs, 4 * cells))))
        self.recurrent = nnx.Param(_by_gate(nnx.initializers.lecun_uniform()(rngs.params(), (cells, 4 * cells))) / 2)
        self.bias = nnx.Param(jnp.zeros(4 * cells).at[cells : 2 * cells].set(1.0))  # The forget gate starts open.

    def __call__(self, x: Float[Array, "time batch inputs"]) -> States:
        kernel = self.kernel[...]
        bias = jnp.split(self.bias[None], 4, axis=1)
        arguments = x.astype(kernel.dtype), list(kernel), list(self.recurrent[...]), bias
        return lax.platform_dependent(*arguments, cpu=_layer, default=_layer_with_joined_gates)


def _by_gate(matrix: Float[Array, "rows columns"]) -> Float[Array, "4 rows cells"]:
    return jnp.stack(jnp.split(matrix, 4, axis=1))


def _layer_with_joined_gates(x: Array, kernel: Gates, recurrent: Gates, bias: Gates) -> States:
    return _layer(x, _joined(kernel), _joined(recurrent), _joined(bias))


def _joined(gates: Gates) -> Gates:
    return [jnp.concatenate(gates, axis=-1)]


def _is_joined(gates: Gates) -> bool:
    return len(gates) == 1


def _activate(gates: Gates) -> Gates:
    """Apply each gate's activation. This is done in float32, like the cell state, even if the products are bfloat16."""
    separate = jnp.split(gates[0], 4, axis=-1) if _is_joined(gates) else gates
    i, f, g, o = (gate.astype(jnp.float32) for gate in separate)
    return [_sigmoid(i), _sigmoid(f), jnp.tanh(g), _sigmoid(o)]


def _sigmoid(x: Array) -> Array:
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)


def _forward(x: Array, kernel: Gates, recurrent: Gates, bias: Gates) -> tuple[States, Any]:
    """The hidden states, and the values that `_backward` needs."""

    def step(state: Pair, projected: Gates) -> tuple[Pair, Any]:
        hidden, cell = state
        gates = [p + hidden @ r + b for p, r, b in zip(projected, recurrent, bias, strict=True)]
        i, f, g, o = _activate(gates)
        new_cell = f * cell + i * g
        new_hidden = (o * jnp.tanh(new_cell)).astype(x.dtype)
        return (new_hidden, new_cell), (new_hidden, cell, gates)

    zeros = jnp.zeros((x.shape[1], len(recurrent[0])), jnp.float32)
    start, projected = (zeros.astype(x.dtype), zeros), [x @ matrix for matrix in kernel]
    _, (hiddens, cells, gates) = lax.scan(step, start, projected, unroll=UNROLL if _is_joined(kernel) else 1)
    return hiddens, (x, kernel, recurrent, hiddens, cells, gates)


def _backward(saved: Any, d_hiddens: States) -> tuple[Array, Gates, Gates, Gates]:
    """The gradients with respect to the input, the kernel, the recurrent kernel and the bias."""
    x, kernel, recurrent, hiddens, cells, gates = saved
    d_gates = _back_through_time(recurrent, cells, gates, d_hiddens)
    earlier = jnp.concatenate([jnp.zeros_like(hiddens[:1]), hiddens[:-1]])
    d_x: Any = sum(d_gate @ matrix.T for d_gate, matrix in zip(d_gates, kernel, strict=True))
    d_bias = [d_gate.sum(axis=(0, 1))[None] for d_gate in d_gates]
    return d_x, _weight_gradients(x, d_gates), _weight_gradients(earlier, d_gates), d_bias


def _back_through_time(recurrent: Gates, cells: States, gates: Gates, d_hiddens: States) -> Gates:
    """The gradient at each gate before its activation. `cells` is the state that each step starts from."""
    transposed = [matrix.T for matrix in recurrent]

    def step(later: Pair, now: Any) -> tuple[Pair, Gates]:
        d_output, cell, gates = now
        i, f, g, o = _activate(gates)
        squashed = jnp.tanh(f * cell + i * g)
        later_d_hidden, later_d_cell = later
        d_hidden = later_d_hidden + d_output
        d_cell = later_d_cell + d_hidden * o * (1 - squashed**2)
        d_i = d_cell * g * i * (1 - i)
        d_f = d_cell * cell * f * (1 - f)
        d_g = d_cell * i * (1 - g**2)
        d_o = d_hidden * squashed * o * (1 - o)
        d_gates = [d.astype(d_output.dtype) for d in (d_i, d_f, d_g, d_o)]
        d_gates = _joined(d_gates) if _is_joined(gates) else d_gates
        d_earlier: Any = sum(d @ matrix for d, matrix in zip(d_gates, transposed, strict=True))
        return (d_earlier, d_cell * f), d_gates

    start = jnp.zeros_like(d_hiddens[0]), jnp.zeros_like(cells[0])
    return lax.scan(step, start, (d_hiddens, cells, gates), reverse=True, unroll=UNROLL if _is_joined(gates) else 1)[1]


def _weight_gradients(x: Array, d_gates: Gates) -> Gates:
    # The barrier keeps XLA from folding the transpose into the product, which takes a slower kernel on a CPU.
    columns = lax.platform_dependent(x.reshape(-1, x.shape[-1]).T, cpu=lax.optimization_barrier, default=lambda x: x)
    return [columns @ d_gate.reshape(-1, d_gate.shape[-1]) for d_gate in d_gates]


@jax.custom_vjp
def _layer(x: Array, kernel: Gates, recurrent: Gates, bias: Gates) -> States:
    return _forward(x, kernel, recurrent, bias)[0]


_layer.defvjp(_forward, _backward)
