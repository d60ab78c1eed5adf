"""Plan a survey of a small town: learn from an earlier one, place the samplers, and see how far each may move."""

import numpy as np

import sensorplace as sp

# A town of 10 km by 10 km, in cells of 500 m, with an old centre and a main road.
rng = np.random.default_rng(0)
cells = np.mgrid[0:10:0.5, 0:10:0.5].reshape(2, -1).T
population = np.exp(-((cells - [4, 6]) ** 2).sum(1) / 8)
traffic = np.exp(-np.abs(cells[:, 1] - 0.6 * cells[:, 0] - 1))
columns = {"population": population, "traffic": traffic, "trees": rng.random(len(cells)), "weight": 1 + 9 * population}
grid = sp.Sites(cells, data=columns)

# Last year's 80 samplers. The town has a pattern of its own, beside what its covariates explain.
pattern = 0.3 * np.sin(0.9 * cells[:, 0]) * np.cos(0.7 * cells[:, 1])
benzene = 1 + 2 * population + 1.5 * traffic + pattern + 0.15 * rng.standard_normal(len(cells))
sampled = rng.choice(len(cells), 80, replace=False)
earlier = sp.Snapshots(benzene[sampled], cells[sampled], name="benzene")

selection = sp.survey.select_covariates(earlier, ["population", "traffic", "trees"], grid=grid)
model = sp.survey.learn(earlier, grid, covariates=selection.names, weights="weight")
print(selection)
print("Variance {variance:.3f}, range {range:.2f} km, nugget {nugget:.3f}".format(**model.details))
print("Kriging's leave-one-out error: {loo_rmse:.3f}".format(**model.details))

# Of many good maps, take the one that would also teach most about the covariance.
design = sp.place(model, 15, search=sp.search.Particles(steps=3000, particles=8, reweight="fisher"))
print(design)
print(sp.survey.size_curve(model, [5, 10, 20, 40], search="greedy"))

density = sp.survey.density(design)
for site, (x, y) in zip(design.indices[:5], design.points.tolist(), strict=False):
    print(
        f"({x:3.1f}, {y:3.1f}) km: in {design.inclusion[site]:4.0%} of good designs, {density[site]:.2f} for each km²"
    )
