import weakref

import pytest
import torch

from sensorplace.core.support.memory import joined


@pytest.mark.parametrize("dim", [0, 1])
def test_joined_blocks_give_the_values_and_gradients_of_the_whole(dim):
    whole = torch.arange(35.0).view(5, 7).requires_grad_()
    squares = joined((block**2 for block in whole.split(3, dim)), whole.shape[dim], dim)
    squares.sum().backward()
    assert torch.equal(squares, whole**2)
    assert torch.equal(whole.grad, 2 * whole)


def test_joining_lets_go_of_the_earlier_blocks():
    made = []

    def blocks():
        for _ in range(5):
            assert sum(reference() is not None for reference in made) <= 1
            block = torch.ones(2)
            made.append(weakref.ref(block))
            yield block

    assert joined(blocks(), 10).sum() == 10


def test_joining_too_few_blocks_is_an_error():
    with pytest.raises(ValueError, match="2 long in all, and not 3"):
        joined([torch.ones(2)], 3)
