import argparse
import contextlib

import torch
from cuemark.audit import device_check
from cuemark.audit.models import loading


def check(dtype):
    return device_check.run(argparse.Namespace(device="cpu", dtype=dtype))


def test_rounding_alone_passes(capsys):
    assert (check(None), check("bfloat16")) == (0, 0)
    assert capsys.readouterr().out.count("passed") == 9


def test_a_device_that_computes_one_layer_wrongly_fails(monkeypatch, capsys):
    load = loading.load_weights

    def faulty(name, auto_class, **options):
        network = load(name, auto_class, **options)
        if options["dtype"] == torch.bfloat16:
            layer = network.model.layers[1].self_attn.v_proj
            layer.register_forward_hook(lambda module, inputs, output: output.roll(1, -1))
        return network

    monkeypatch.setattr(loading, "load_weights", faulty)
    assert check("bfloat16") == 1
    assert capsys.readouterr().out.count("FAILED") == 4


def test_bfloat16_is_used_only_if_every_gpu_in_use_has_it(monkeypatch):
    current = []

    @contextlib.contextmanager
    def selecting(index):
        current.append(index)
        yield

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "device", selecting)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: current[-1] == 0)
    found = [loading.audit_dtype(each) for each in ("cuda", "cuda:0", "cuda:1")]
    assert found == ["float32", "bfloat16", "float32"]
