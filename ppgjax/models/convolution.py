"""XLA's convolution, and forms of it for CPUs, where its gradients take up to six times as long.

Maps are (batch, height, width, inputs), and kernels (height, width, inputs, outputs).
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

LAYOUT = ("NHWC", "HWIO", "NHWC")
Padding = tuple[tuple[int, int], ...]  # For each axis of the map, the zeros added before and after.


def same_size(window: tuple[int, ...]) -> Padding:
    """The padding with which a stride of 1 keeps a map's size."""
    return tuple(((size - 1) // 2, size // 2) for size in window)


def standard(x: Array, kernel: Array, stride: int, padding: Padding) -> Array:
    """Convolve maps by XLA, or signals, which have no height."""
    layout = LAYOUT if x.ndim == 4 else ("NWC", "WIO", "NWC")
    return lax.conv_general_dilated(x, kernel, [stride] * len(padding), padding, dimension_numbers=layout)


def as_product(x: Array, kernel: Array, stride: int, padding: Padding) -> Array:
    """Convolve in one matrix product, with a row for each window."""
    padded, window = jnp.pad(x, [(0, 0), *padding, (0, 0)]), kernel.shape[:2]
    height, width = padded.shape[1] - window[0] + 1, padded.shape[2] - window[1] + 1
    taps = [padded[:, i : i + height : stride, j : j + width : stride] for i, j in np.ndindex(window)]
    kernel = kernel.reshape(-1, kernel.shape[3])
    return (jnp.concatenate(taps, axis=-1).reshape(-1, len(kernel)) @ kernel).reshape(*taps[0].shape[:3], -1)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def on_cpu(x: Array, kernel: Array, stride: int, padding: Padding) -> Array:
    """The same as `standard`, but the kernel's gradient is computed as one matrix product for each image."""
    return standard(x, kernel, stride, padding)


def _backward(stride: int, padding: Padding, saved: tuple[Array, Array], grad: Array) -> tuple[Array, Array]:
    """The gradients with respect to the input and the kernel, given `grad`, that of the output."""
    x, kernel = saved
    _, rows, columns, outputs = grad.shape
    channels_first = jnp.pad(x.transpose(0, 3, 1, 2), [(0, 0), (0, 0), *padding])
    sum_dtype = jnp.promote_types(kernel.dtype, jnp.float32)

    def add_image(total: Array, example: tuple[Array, Array]) -> tuple[Array, None]:
        image, image_grad = example
        # For each position in the kernel, the input pixels that its weights multiplied.
        taps = [image[:, i::stride, j::stride][:, :rows, :columns] for i, j in np.ndindex(kernel.shape[:2])]
        return total + jnp.stack(taps).reshape(len(total), -1) @ image_grad.reshape(-1, outputs), None

    zeros = jnp.zeros((kernel.size // outputs, outputs), sum_dtype)
    d_kernel, _ = lax.scan(add_image, zeros, (channels_first, grad))
    _, input_gradient = jax.vjp(lambda x: standard(x, kernel, stride, padding), x)
    (d_x,) = input_gradient(grad)
    return d_x, d_kernel.reshape(kernel.shape).astype(kernel.dtype)


on_cpu.defvjp(lambda x, kernel, stride, padding: (standard(x, kernel, stride, padding), (x, kernel)), _backward)
