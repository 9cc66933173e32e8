import hashlib

import pytest
import torch
import transformers
from cuemark.audit import Settings, audit
from cuemark.audit.local import LocalModel
from cuemark.audit.models import loading
from cuemark.audit.models.base import Base
from cuemark.audit.weights import calibration
from cuemark.audit.weights.covariance import Covariance
from cuemark.audit.weights.gradients import layer_calls
from cuemark.audit.weights.layers import Group, layers_of, sizes

from cuemark import Key
from tests.prose import prose


@pytest.fixture
def made(monkeypatch, tmp_path):
    """An empty cache, and the tokens of each calibration that is then made."""
    made, calibrate = [], calibration._calibrate

    def counting(network, layers, rows):
        made.append(rows)
        return calibrate(network, layers, rows)

    monkeypatch.setenv("CUEMARK_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(calibration, "_calibrate", counting)
    return made


def calibrated(folder):
    base = Base(folder)
    return base.calibration(base.tokenizer).of(Group.MLP)["0.mlp.up_proj"].gradients.variances


def flip_a_bit(data):
    return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]


def test_a_calibration_is_kept_and_a_damaged_one_is_made_again(tuned, made, tmp_path):
    first = calibrated(tuned.base)
    assert torch.equal(calibrated(tuned.base), first) and len(made) == 1
    (path,) = (tmp_path / "cache").iterdir()
    for count, damage in enumerate((flip_a_bit, lambda data: data[:99]), 2):
        path.write_bytes(damage(path.read_bytes()))
        assert torch.allclose(calibrated(tuned.base), first) and len(made) == count


def test_a_cache_that_cannot_be_written_stops_nothing(tuned, made, tmp_path):
    (tmp_path / "cache").write_text("a file")
    assert len(calibrated(tuned.base)) > 0


def test_neither_the_key_nor_the_text_has_a_say_in_the_calibration(
    tuned, made, tmp_path, monkeypatch
):
    for seed, scheme in enumerate(("default", "dense")):
        monkeypatch.setenv("CUEMARK_CACHE", str(tmp_path / scheme))
        key = Key.for_experiment(f"owner {seed}", scheme, 2)
        marked, settings = [key.watermark.mark(prose(40, seed))], Settings("stepwise", seed=seed)
        audit(marked, key, LocalModel(tuned.adapter), tmp_path / str(seed), settings)
    assert len(made) == 2 and made[0] == made[1]
    # Evidence under the rule mixture-2 can be replayed only with these very texts.
    texts = "\0".join(calibration.calibration_texts()).encode()
    assert hashlib.sha256(texts).hexdigest()[:16] == "408afdb88058e4d1"


@pytest.mark.parametrize("count", [12, 200])
def test_dividing_by_a_covariance_is_solving_with_it(count):
    torch.manual_seed(0)
    samples, columns = torch.randn(count, 40) * torch.linspace(0.2, 3, 40), torch.randn(40, 3)
    plain = samples.T @ samples / count
    floor = 0.5 * plain.diagonal().mean()
    wanted = floor * torch.linalg.solve(plain + floor * torch.eye(40), columns)
    covariance = Covariance.of(samples).to(columns.device)
    assert len(covariance.directions) == min(count, 40)
    assert torch.allclose(covariance.divide(columns, 0.5), wanted, atol=5e-3)
    root = covariance.root_times(columns)
    assert torch.allclose(root.T @ root, columns.T @ plain @ columns, rtol=1e-2, atol=0.1)


def test_an_8b_models_calibration_stays_under_9_gb():
    config = transformers.LlamaConfig(intermediate_size=14336, num_key_value_heads=8)
    with torch.device("meta"):
        layers = layers_of(transformers.LlamaForCausalLM(config), Group.MLP)
    tokens, two_bytes = 7000, 2
    assert sum(sum(sizes(each)) for each in layers.values()) * tokens * two_bytes < 9e9
    assert "31.mlp.down_proj" in layers and len(layers) >= 30


def test_work_that_does_not_fit_a_device_is_done_in_the_cpus_memory(tuned):
    def work(device):
        if device.type != "cpu":
            raise torch.OutOfMemoryError("CUDA out of memory")
        return device

    assert loading.on_device_or_cpu(torch.device("cuda"), work) == torch.device("cpu")
    network = Base(tuned.base).network
    layers = layers_of(network, Group.MLP)
    # Any memory but the network's own sends what a backward pass keeps to the CPU's.
    plain, spilled = (
        layer_calls(network, layers, lambda: calibration._loss(network, [5, 6, 7]), memory)
        for memory in map(torch.device, ("cpu", "meta"))
    )
    assert all(torch.equal(one[2], other[2]) for one, other in zip(plain, spilled, strict=True))
