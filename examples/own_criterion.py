"""A criterion and a search of your own, from outside the package. Each works with all that is built in."""

import gpytorch
import torch

import sensorplace as sp


class WorstVariance(sp.criteria.Criterion):
    """The greatest variance that is left anywhere."""

    lower_is_better = True

    def score(self, model, sensors):
        return model.predict(sensors, torch.zeros(1, len(sensors))).variance.max().item()


class Restarts(sp.search.Search):
    """Greedy search from each of a few random first sensors."""

    def run(self, problem):
        for _ in range(5):
            problem.reset()
            free = problem.open()
            problem.add(int(free[torch.randint(len(free), (), generator=problem.generator)]))
            while not problem.full and len(free := problem.open()):
                problem.add(problem.best(problem.gains(free), free)[1])
            problem.record()


grid = torch.cartesian_prod(torch.linspace(0, 1, 7), torch.linspace(0, 1, 7))
model = sp.Model(gpytorch.kernels.MaternKernel(), grid, noise=0.01)
print(sp.place(model, 4, criterion=WorstVariance(), search="exchange", min_distance=0.3))
print(sp.place(model, 4, criterion="mi", search=Restarts(), existing=[0]))
