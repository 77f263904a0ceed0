"""A 2D convolution with a faster kernel gradient for CPUs, where XLA's own takes up to six times as long."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

LAYOUT = ("NHWC", "HWIO", "NHWC")


def standard(x: Array, kernel: Array, stride: int, padding: int) -> Array:
    """Convolve maps of (batch, height, width, inputs) with a kernel of (size, size, inputs, outputs), by XLA."""
    return lax.conv_general_dilated(x, kernel, (stride,) * 2, [(padding,) * 2] * 2, dimension_numbers=LAYOUT)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def on_cpu(x: Array, kernel: Array, stride: int, padding: int) -> Array:
    """The same as `standard`, but the kernel's gradient is computed as one matrix product for each image."""
    return standard(x, kernel, stride, padding)


def _forward(x: Array, kernel: Array, stride: int, padding: int) -> tuple[Array, tuple[Array, Array]]:
    return standard(x, kernel, stride, padding), (x, kernel)


def _backward(stride: int, padding: int, saved: tuple[Array, Array], grad: Array) -> tuple[Array, Array]:
    """The gradients with respect to the input and the kernel, given `grad`, that of the output."""
    x, kernel = saved
    _, rows, columns, outputs = grad.shape
    channels_first = jnp.pad(x.transpose(0, 3, 1, 2), [(0, 0), (0, 0), (padding,) * 2, (padding,) * 2])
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


on_cpu.defvjp(_forward, _backward)
