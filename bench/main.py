"""A run from start to finish: data, server, experiments, report."""

from argparse import Namespace

from bench import environment
from bench.command import measure_and_report
from bench.datasets.catalogue import Catalogue
from bench.datasets.dataset import Dataset
from bench.experiments import EXPERIMENTS
from bench.options import parse
from bench.progress import say
from bench.report.document import write_report
from bench.results import Results
from bench.server.cluster import throwaway_cluster
from bench.workbench import Workbench


def _dataset_names(options: Namespace) -> dict[str, list[str]]:
    return {
        experiment: list(dict.fromkeys(options.datasets or EXPERIMENTS[experiment].datasets))
        for experiment in options.experiments
    }


def _load_datasets(options: Namespace) -> dict[str, list[Dataset]]:
    """All sets are read first, so that a bad file cannot end a run that is half done."""
    catalogue = Catalogue(options.data, options.query_file)
    names = _dataset_names(options)
    loaded = {
        name: catalogue.load(name, options.rows).first_queries(options.queries)
        for name in dict.fromkeys(name for listed in names.values() for name in listed)
    }
    return {experiment: [loaded[name] for name in listed] for experiment, listed in names.items()}


def _measure(options: Namespace, results: Results) -> None:
    plan = _load_datasets(options)
    options.output.mkdir(parents=True, exist_ok=True)
    config = options.config
    with throwaway_cluster(
        options.bindir, options.work_dir, options.shared_buffers, config
    ) as cluster:
        environment.install_extensions(cluster)
        environment.check_config(cluster, config)
        run = environment.describe(cluster) | {
            name: vars(options)[name]
            for name in ("experiments", "builds", "rival_builds", "config")
        }
        results.runs.append(run)
        installed = "vector" in run["extensions"]
        if not installed:
            say("pgvector is not installed in this PostgreSQL, so flash_hnsw is measured alone")
        bench = Workbench(cluster, options, results, has_peer=installed and not options.no_peer)
        for name in options.experiments:
            datasets = plan.pop(name)
            bench.wanted_later = {dataset for later in plan.values() for dataset in later}
            EXPERIMENTS[name].run(bench, datasets)


def main(arguments: list[str]) -> int:
    options = parse(arguments)
    if options.list_packages:
        catalogue = Catalogue(options.data)
        names = {name for listed in _dataset_names(options).values() for name in listed}
        print(*sorted({package for name in names for package in catalogue.missing_packages(name)}))
        return 0
    return measure_and_report(options, _measure, write_report)
