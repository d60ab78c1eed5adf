"""What goals, a lost sensor and detection cost, as ratios measured in one run.

Detection is compared with Chama, if it and a solver for Pyomo are installed, and else with the plain integer programme.
"""

import argparse
import time

import numpy as np
from plume import scattered
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import sensorplace as sp
from sensorplace.studies.goals import criterion_for, mean_over, value_at

ALARM = 0.15
STEPS = 12


def best_time(work, clock, repeats):
    """The least time of a few calls, and the last one's result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def field_rows(series, timed):
    if series:
        snapshots = sp.read(series)
    else:
        points, values = scattered(100_000)
        snapshots = sp.Snapshots(values, points)
    model = sp.fit(snapshots.split(0.2)[0])
    sites = model.sites
    x, *_, z = sites.points.T
    goals = {
        "far end": mean_over(sites, x > x.quantile(0.7)),
        "low down": mean_over(sites, z < z.quantile(0.2)),
        "one place": value_at(sites, sites.points[model.prior_variance.argsort()[-500]]),
    }

    def for_goals():
        # A copy of the model, which remembers nothing of the goals from the last repeat.
        fresh = model.altered()
        return sp.place(fresh, 20, criterion=criterion_for(fresh, goals))

    default, plain = timed(lambda: sp.place(model, 20))
    seconds, _ = timed(for_goals)
    print(f"Three goals, 20 sensors: {seconds:.2f} s, {seconds / default:.2f} of the default search (target 1.5)")
    robust = sp.criteria.Robust()
    seconds, design = timed(lambda: sp.place(model, 20, criterion=robust))
    print(f"Surviving one loss: {seconds:.2f} s, {seconds / default:.2f} of the default search (target 5)")
    share = design.value / sp.score(model, plain, criterion=robust)
    print(f"  After the worst loss it leaves {share:.3f} of the variance that the default design does")


def leaks(runs, side):
    """Clouds that spread downwind from random places, in winds about one direction."""
    rng = np.random.default_rng(0)
    axis = np.linspace(0, 100, side)
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    ages = np.arange(1, STEPS + 1)[:, None]
    clouds = np.empty((runs, STEPS, len(points)), np.float32)
    for cloud in clouds:
        angle = rng.vonmises(0, 1)
        centres = rng.uniform(25, 75, 2) + 3 * ages * np.array([np.cos(angle), np.sin(angle)])
        cloud[:] = np.exp(-((points - centres[:, None]) ** 2).sum(2) / (30 * ages)) / np.sqrt(ages)
    return points, clouds


def by_chama(delays, k):
    import chama
    import pandas as pd

    runs, sites = np.nonzero(delays < STEPS - 1)
    impact = pd.DataFrame({"Scenario": runs.astype(str), "Sensor": sites.astype(str), "Impact": delays[runs, sites]})
    scenario = pd.DataFrame({"Scenario": np.arange(len(delays)).astype(str), "Undetected Impact": STEPS - 1.0})
    # Chama asks for columns of the type object, which pandas no longer gives to text.
    impact = impact.astype({"Scenario": object, "Sensor": object, "Impact": float})
    scenario = scenario.astype({"Scenario": object})
    solved = chama.optimize.ImpactFormulation().solve(
        impact=impact, scenario=scenario, sensor_budget=k, mip_solver_name="appsi_highs"
    )
    return solved["Objective"]


def by_plain_programme(delays, k):
    """A variable for each site, and one for each pair of a run and a site that may serve it."""
    runs, sites = np.nonzero(delays < STEPS - 1)
    pairs = len(runs)
    each = np.arange(pairs)
    width = pairs + delays.shape[1]
    served = sparse.csr_array((np.ones(pairs), (runs, each)), (len(delays), width))
    entries = np.repeat([1.0, -1], pairs), (np.r_[each, each], np.r_[each, pairs + sites])
    chosen = sparse.csr_array(entries, (pairs, width))
    is_site = np.arange(width) >= pairs
    rules = [LinearConstraint(served, ub=1), LinearConstraint(chosen, ub=0), LinearConstraint(is_site, ub=k)]
    costs = np.r_[delays[runs, sites] - (STEPS - 1), np.zeros(delays.shape[1])]
    return STEPS - 1 + milp(costs, constraints=rules, integrality=is_site, bounds=(0, 1)).fun / len(delays)


def detection_rows(runs, side, timed):
    points, clouds = leaks(runs, side)
    times = np.tile(np.arange(STEPS), runs)
    snapshots = sp.Snapshots(clouds.reshape(-1, side**2), points, times=times, runs=np.repeat(np.arange(runs), STEPS))

    def ours(search):
        return sp.place(snapshots, 10, criterion=sp.criteria.Detection(snapshots, ALARM), search=search)

    seconds, design = timed(lambda: ours("auto"))
    print(f"Ten detectors for {runs} leaks among {side**2:,} sites: {design.value:.4f} in {seconds:.2f} s", flush=True)
    exact_seconds, exact = timed(lambda: ours("exact"), 1)
    print(f"  By exact search: {exact.value:.4f} in {exact_seconds:.2f} s", flush=True)
    alarms = clouds >= ALARM
    delays = np.where(alarms.any(1), alarms.argmax(1), STEPS - 1)
    try:
        name = "Chama with HiGHS"
        their_seconds, optimum = timed(lambda: by_chama(delays, 10), 1)
    except ImportError:
        name = "The plain integer programme"
        their_seconds, optimum = timed(lambda: by_plain_programme(delays, 10), 1)
    print(f"  {name}: {optimum:.4f} in {their_seconds:.2f} s")
    print(f"  The default is {design.value / optimum - 1:.2%} above that (target 1%)", end="")
    print(f", in {seconds / their_seconds:.3f} of the time (target 0.1)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", help="any series of one field that sensorplace reads (default: a synthetic plume)")
    parser.add_argument("--only", choices=["field", "detection"])
    parser.add_argument("--leaks", type=int, default=200)
    parser.add_argument("--side", type=int, default=100, help="the sites along each side of the leaks' square")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine, with one thread")
    args = parser.parse_args()

    def timed(work, repeats=2):
        return best_time(work, time.process_time if args.cpu_time else time.perf_counter, repeats)

    if args.only != "detection":
        field_rows(args.series, timed)
    if args.only != "field":
        detection_rows(args.leaks, args.side, timed)


if __name__ == "__main__":
    main()
