"""Run the benchmarks. Nothing else should be running on the machine."""

import argparse
import platform
import warnings

from threadpoolctl import threadpool_info

from benchmarks import (
    accuracy,
    auto,
    covariates,
    earlier,
    fit_stability,
    geography,
    missed_clouds,
    point_accuracy,
    point_speed,
    real_files,
    scale,
    solver,
    stacks,
    suspect_points,
    tiles,
)
from benchmarks.common import UnavailableError, warm_up
from xgmrf.linalg.threads import thread_count

BENCHMARKS = {
    function.__name__: function
    for function in (
        earlier.workloads,
        earlier.long_record,
        solver.factorization,
        solver.likelihood,
        scale.growth,
        scale.large_fits,
        scale.gaps,
        scale.start_up,
        accuracy.accuracy,
        real_files.fits,
        real_files.heaton,
        auto.field_accuracy,
        auto.bounded_fields,
        geography.sphere_and_coasts,
        geography.fine_globe,
        stacks.stack_accuracy,
        stacks.stack_tolerance,
        stacks.stack_cuts,
        fit_stability.fit_stability,
        missed_clouds.missed_clouds,
        suspect_points.suspect_points,
        covariates.covariates,
        point_accuracy.point_targets,
        point_accuracy.point_peers,
        point_accuracy.points_in_time,
        point_speed.stations,
        point_speed.argo,
        point_speed.million_points,
        tiles.tile_accuracy,
        tiles.tile_scale,
        tiles.pooled_fit,
        scale.workers,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument(
        "--quick", action="store_true", help="small sizes, at which the targets do not apply"
    )
    parser.add_argument(
        "--against", metavar="COMMIT", help="time the workloads and the long record on it too"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {unknown.pop()}")
    warnings.filterwarnings("ignore", "Cell size varies")
    warm_up()
    for name in arguments.names or BENCHMARKS:
        print(f"\n{name}", flush=True)
        try:
            if BENCHMARKS[name].__module__ == earlier.__name__:
                BENCHMARKS[name](arguments.quick, arguments.against)
            else:
                BENCHMARKS[name](arguments.quick)
        except (UnavailableError, ModuleNotFoundError) as reason:
            print(f"skipped: {reason}")
    libraries = [
        f"{pool['prefix']} {pool['version']} {pool.get('architecture', '')}"
        for pool in threadpool_info()
    ]
    print(f"\n{platform.machine()}, {thread_count()} threads; {'; '.join(libraries)}")
