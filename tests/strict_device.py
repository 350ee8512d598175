"""A stand-in for a GPU. It computes on the CPU, but refuses what CUDA refuses, and optionally double precision.

Registering a device cannot be undone, so this runs as a process of its own:
python -m tests.strict_device {double,single} RECIPE...
"""

import json
import sys
import traceback
from pathlib import Path

import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.trainer.connectors.accelerator_connector import _AcceleratorConnector
from torch.utils import _pytree, backend_registration

import erp_lightning as erp
from erp_lightning.cli import main
from tests.fixtures import store

aten = torch.ops.aten
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
FACTORIES = "empty.memory_format empty_strided arange arange.start arange.start_step randperm eye linspace".split()


class Backend(backend_registration._DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.float16, torch.bfloat16]

    def get_rng_state(self, *_):
        return torch.get_rng_state()

    def set_rng_state(self, *_):
        pass


class OnDevice(torch.Tensor):
    has_double = True
    operations = set()
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        if values.dtype == torch.float64 and not cls.has_double:
            raise TypeError("This device has no float64.")
        with torch.inference_mode(False):
            layout = values.shape, values.stride(), values.storage_offset()
            tensor = torch.Tensor._make_wrapper_subclass(cls, *layout, dtype=values.dtype, device="strict:0")
        tensor.on_cpu = values
        return tensor

    def numpy(self, force=False):
        if not force:
            raise TypeError("A tensor on a device cannot become an array.")
        return self.on_cpu.detach().numpy().copy()

    def tolist(self):
        return self.on_cpu.tolist()

    def __deepcopy__(self, memo):
        return OnDevice(self.on_cpu.clone())

    def __reduce_ex__(self, protocol):
        return self.on_cpu.__reduce_ex__(protocol)

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        cls.operations.add(operation.overloadpacket.__name__)
        refuse_mixing(operation, args, kwargs)
        if operation == aten.convolution_overrideable.default:
            operation = aten.convolution.default
        elif operation == aten.convolution_backward_overrideable.default:
            bias_shape = [args[0].shape[1]]
            operation, args = aten.convolution_backward.default, (*args[:3], bias_shape, *args[3:])
        result = operation(*_pytree.tree_map(unwrapped, args), **_pytree.tree_map(unwrapped, kwargs))
        if kwargs.get("device") == torch.device("cpu"):
            return result
        if operation._schema.is_mutable:
            for given in _pytree.tree_leaves((args, kwargs)):
                if torch.is_tensor(given) and unwrapped(given) is result and given.shape == result.shape:
                    return given
        return _pytree.tree_map_only(torch.Tensor, OnDevice, result)


def unwrapped(value):
    if isinstance(value, torch.device):
        return torch.device("cpu")
    return value.on_cpu if isinstance(value, OnDevice) else value


def refuse_mixing(operation, args, kwargs):
    """Only copies, indices and single numbers may come from the CPU."""
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{operation} got a generator of the CPU.")
    if operation.overloadpacket in (aten.copy_, aten._to_copy, aten._copy_from, aten.to):
        return
    if operation.overloadpacket in INDEXING and isinstance(args[0], OnDevice):
        args = args[2:]
    for value in _pytree.tree_leaves((args, kwargs)):
        if torch.is_tensor(value) and value.dim() and not isinstance(value, OnDevice):
            raise RuntimeError(f"{operation} got tensors on two devices.")


def install():
    """Make every Trainer use the device, whatever it is told. The result must be kept alive."""

    def factory(name):
        packet, _, overload = name.partition(".")
        create = getattr(getattr(aten, packet), overload or "default")
        return lambda *args, **kwargs: OnDevice(create(*args, **kwargs | {"device": "cpu"}))

    def copy(source, target, non_blocking=False):
        unwrapped(target).copy_(unwrapped(source))
        return target

    backend_registration._setup_privateuseone_for_python_backend("strict", Backend())
    kernels = torch.library.Library("aten", "IMPL")
    for name in FACTORIES:
        kernels.impl(name, factory(name), "PrivateUse1")
    kernels.impl("_copy_from", copy, "PrivateUse1")
    torch.autograd.set_multithreading_enabled(False)
    torch.__future__.set_swap_module_params_on_conversion(True)
    CPUAccelerator.setup_device = lambda *_: None
    _AcceleratorConnector._choose_strategy = lambda _: SingleDeviceStrategy("strict:0")
    return kernels


def train_and_test(recipe):
    """Run a job, and then the stock `test` on its checkpoint."""
    settings = {"models": [{"name": recipe, "init_args": store.SMALL.get(recipe, {})}], "report": False}
    settings |= {"data": store.data([1, 2, 3], fold=1), "trainer": {"max_epochs": 1}}
    if recipe in store.ESTIMATORS:
        settings |= {"data": store.data(None), "protocol": {"class_path": "FewTrial", "n_draws": 2}}
    Path("study.yaml").write_text(json.dumps(settings))
    run = erp.train("study.yaml", output=recipe, workers=1)
    (folder,) = run.jobs.query("model == @recipe")["folder"]
    assert main(["test", "study.yaml", f"--ckpt_path={folder / 'model.ckpt'}"]) == 0


if __name__ == "__main__":
    precision, *recipes = sys.argv[1:]
    OnDevice.has_double = precision == "double"
    kernels = install()
    for subject in range(1, 6):
        store.write_epochs(subject)
    outcomes = {}
    for recipe in recipes:
        OnDevice.operations.clear()
        try:
            train_and_test(recipe)
            error = None
        except Exception:
            error = traceback.format_exc() + "".join(path.read_text() for path in Path(recipe).glob("failures/*"))
        outcomes[recipe] = {"error": error, "operations": sorted(OnDevice.operations)}
    Path("outcomes.json").write_text(json.dumps(outcomes))
