"""A trained MIN, rearranged for inference: the same function in fewer and larger products."""

from typing import Any

import torch
from torch.nn import functional

from direct3g.learning import has_bfloat16
from direct3g.ordering.networks import Min, split_nodes


class FoldedMin:
    """Gathering messages and summing effects become part of the layers beside them."""

    @torch.no_grad()
    def __init__(self, model: Min) -> None:
        linear: list[Any] = [each for each in model.modules() if isinstance(each, torch.nn.Linear)]
        first, second, effect, node, *rest = linear
        self.count, device = int(model.senders.max()) + 1, first.weight.device
        self.dtype = torch.bfloat16 if has_bfloat16(device) else torch.float32
        self.fused = device.type == "cpu" and self.dtype == torch.bfloat16
        picks = [functional.one_hot(ends).float() for ends in (model.senders, model.receivers)]
        features = node.in_features - effect.out_features
        *halves, of_attributes = first.weight.tensor_split([features, 2 * features], dim=1)
        gathering = sum(map(torch.kron, picks, (half.contiguous() for half in halves)))
        self.of_attributes = of_attributes.T.to(self.dtype).contiguous()
        own, of_effects = node.weight.tensor_split([features], dim=1)
        joined = torch.cat([own, (of_effects @ effect.weight).repeat(1, self.count - 1)], dim=1)
        layers: list[Any] = [
            (gathering, first.bias.repeat(len(model.senders))),
            (second.weight, second.bias),
            (joined, node.bias + (self.count - 1) * of_effects @ effect.bias),
            *((layer.weight, layer.bias) for layer in rest),
        ]
        self.layers = [tuple(part.detach().to(self.dtype) for part in layer) for layer in layers]
        self.orders = model.orders.T.contiguous()

    def _layer(self, index: int, values: torch.Tensor, relu: bool = True) -> torch.Tensor:
        weight, bias = self.layers[index]
        if self.fused:
            # A third faster than a product and then a ReLU.
            activation = "relu" if relu else "none"
            return torch.ops.mkldnn._linear_pointwise(values, weight, bias, activation, [], "")
        values = functional.linear(values, weight, bias)
        return values.relu_() if relu else values

    def logits(self, nodes: torch.Tensor) -> torch.Tensor:
        events, count = len(nodes), self.count
        nodes, attributes = split_nodes(nodes.to(self.dtype))
        plain = not len(self.of_attributes)
        hidden = self._layer(0, nodes.flatten(1), plain).view(events * count * (count - 1), -1)
        if not plain:
            hidden.addmm_(attributes.flatten(0, 1), self.of_attributes).relu_()
        effects = self._layer(1, hidden).view(events * count, -1)
        hidden = self._layer(2, torch.cat([nodes.flatten(0, 1), effects], dim=1))
        hidden = self._layer(3, hidden, relu=False).view(events, -1)
        return self._layer(6, self._layer(5, self._layer(4, hidden)), relu=False).float()

    def __call__(self, nodes: torch.Tensor) -> torch.Tensor:
        """A score for each order. The best is the network's graph, where that is a path."""
        return self.logits(nodes) @ self.orders

    def graph(self, nodes: torch.Tensor) -> torch.Tensor:
        """[event, sender, receiver]: the edges with a probability above one half."""
        edges = ~torch.eye(self.count, dtype=torch.bool, device=nodes.device)
        graph = edges.repeat(len(nodes), 1, 1)
        graph[:, edges] = self.logits(nodes) > 0
        return graph
