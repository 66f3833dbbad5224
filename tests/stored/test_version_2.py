"""Files that commit 5987ee8 wrote, with what it read from them. Never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from direct3g.ordering.learned import load_ordering
from direct3g.study.config import load_config
from direct3g.study.plan import Plan


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("version_2")
    shutil.unpack_archive(Path(__file__).with_name("version_2.zip"), folder)
    return folder


@pytest.mark.parametrize("method", ["fcnn", "min"])
@torch.no_grad()
def test_networks_with_edge_attributes_give_the_same_answers_for_the_same_hits(stored, method):
    expected = np.load(stored / "expected.npz")
    models = load_ordering(stored / f"{method}.pt", torch.device("cpu"))
    answer = models[0](models.nodes(expected["position"], expected["energy"]))
    assert answer.numpy() == pytest.approx(expected[method], rel=1e-3, abs=1e-4)


def test_the_configs_open(stored):
    plan = Plan(load_config([stored / "config.yaml", stored / "workstation.yaml"]))
    assert len(plan.having("mouse", "carry_over")) == 3
