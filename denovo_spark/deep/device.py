"""Where the network runs, and how."""

import contextlib
from collections.abc import Iterator

import torch


def choose_device() -> torch.device:
    """The first GPU that this process can see, or else the CPU."""
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Spark gives a task one core, and one thread makes the sums repeatable."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def fast_arithmetic(device: torch.device) -> torch.autocast:
    """bfloat16 for training, where the hardware has it; elsewhere it is emulated, and slower than float32."""
    if device.type == "cuda":
        is_native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        # PyTorch has no public way to ask this.
        is_native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.autocast(device.type, torch.bfloat16, enabled=is_native)
