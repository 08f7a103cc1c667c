"""The command line."""

import argparse
import re
import time
from collections.abc import Callable
from pathlib import Path

from bench.datasets.catalogue import FEWEST_ROWS, SOURCES, is_file_name
from bench.experiments import EXPERIMENTS
from bench.experiments.memory import LADDER, PARTS
from bench.experiments.rivals import RIVALS
from bench.experiments.upkeep import PARTS as UPKEEP_PARTS
from bench.measure.recall import METRICS
from bench.server.cluster import ample_shared_buffers
from bench.server.index import Pairs
from bench.server.table import STORAGES


def whole_number(least: int, most: int = 2**31 - 1) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch("[0-9]{1,10}", text) or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f'"{text}" is not a number from {least} to {most}')
        return int(text)

    return parse


def _size(text: str) -> str:
    if not re.fullmatch("[0-9]+[kMG]B", text):
        raise argparse.ArgumentTypeError(f'"{text}" is not a size such as 512MB or 4GB')
    return text


def _pairs(text: str) -> Pairs:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(name.strip() and setting.strip() for name, _, setting in pairs):
        raise argparse.ArgumentTypeError(f'"{text}" is not NAME=VALUE[,NAME=VALUE...]')
    return tuple((name.strip(), setting.strip()) for name, _, setting in pairs)


def _settings(text: str) -> Pairs:
    pairs = _pairs(text)
    for name, _ in pairs:
        if not re.fullmatch(r"\w+(\.\w+)?", name):
            raise argparse.ArgumentTypeError(f'"{name}" is not the name of a setting')
    return pairs


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add(
        "--datasets",
        nargs="+",
        metavar="SET",
        help=f"{', '.join(SOURCES)}, clustered-ROWSxDIMENSIONS, or a .npy or .fvecs file "
        "(default: each experiment's own)",
    )
    add("--query-file", type=Path, metavar="FILE", help="queries for a file (default: held out)")
    add("--data", type=Path, metavar="DIR", help="the cache of NAME.{base,query,truth}.npy")
    add("--rows", type=whole_number(FEWEST_ROWS), metavar="N", help="rows of the largest table")
    add("--queries", type=whole_number(1), default=500, metavar="N", help="(default: 500)")
    add("--default-only", action="store_true", help="query at the default width alone: no curves")
    add("--metric", choices=METRICS, help="(default: l2, except in lopsided)")
    add(
        "--storage",
        nargs="+",
        choices=STORAGES,
        help="(default: external, as in pgvector; compare also runs text768 as main)",
    )


def _add_index_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("indexes").add_argument
    add("--no-peer", action="store_true", help="measure flash_hnsw alone")
    add(
        "--builds",
        type=whole_number(1, 99),
        default=3,
        metavar="N",
        help="time each build this often, and report the median (default: 3)",
    )
    add(
        "--rival-builds",
        type=whole_number(1, 99),
        metavar="N",
        help="the same for pgvector and the libraries (default: as --builds)",
    )
    add("--rivals", nargs="+", choices=RIVALS, default=RIVALS, help="in rivals (default: all)")
    add("--m", type=whole_number(2, 100), default=16, metavar="N", help="(default: 16)")
    add(
        "--ef-construction",
        type=whole_number(4, 1024),
        default=64,
        metavar="N",
        help="(default: 64)",
    )
    add(
        "--with",
        dest="flash_options",
        type=_pairs,
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="further options for every flash_hnsw index, such as builder=insertion",
    )
    add(
        "--set",
        dest="variants",
        type=_pairs,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="in compare and graphs, also search flash_hnsw under these settings; "
        "repeat for further variants, and join the settings of one with commas",
    )
    add(
        "--graphs",
        nargs="+",
        choices=("hnsw", "nsg", "taumg"),
        default=["hnsw", "nsg", "taumg"],
        help="(default: all)",
    )


def _add_server_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("server").add_argument
    add("--processes", type=whole_number(1, 64), default=2, metavar="N", help="(default: 2)")
    add(
        "--workers",
        nargs="+",
        type=whole_number(0, 60),
        default=[0, 8, 32],
        metavar="N",
        help="in cores, also build with this many workers (default: 0 8 32)",
    )
    add(
        "--memory",
        type=_size,
        metavar="SIZE",
        help="maintenance_work_mem (default: enough, except in memory and scale)",
    )
    add("--memory-parts", nargs="+", choices=PARTS, default=PARTS, help="in memory (default: all)")
    add(
        "--upkeep-parts",
        nargs="+",
        choices=UPKEEP_PARTS,
        default=UPKEEP_PARTS,
        help="in upkeep; vacuum includes build, and inserts includes load (default: all)",
    )
    add(
        "--ladder",
        nargs="+",
        type=_size,
        metavar="SIZE",
        help=f"in memory (default: --memory, or else {' '.join(LADDER)})",
    )
    add(
        "--config",
        type=_settings,
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="a setting of the server, for builds and queries alike, such as flash_hnsw.simd=avx2",
    )
    add(
        "--shared-buffers",
        type=_size,
        default=ample_shared_buffers(),
        metavar="SIZE",
        help="(default: %(default)s)",
    )
    add("--finish-vacuum", action="store_true", help="never cut pgvector's VACUUM short")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        usage="%(prog)s [EXPERIMENT ...] [OPTION ...]",
        description="Measure flash_hnsw, beside pgvector's hnsw where that is installed.",
        epilog="experiments:\n"
        + "".join(f"  {name:11}{entry.summary}\n" for name, entry in EXPERIMENTS.items())
        + "  all        all of these\n\n"
        + "scripts/bench paper repeats the Flash paper's experiments, and has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("experiments", nargs="*", metavar="EXPERIMENT", help="(default: compare)")
    add("--output", type=Path, metavar="DIR", help="(default: build/bench/DATE-TIME)")
    add(
        "--render",
        nargs="+",
        type=Path,
        metavar="JSON",
        help="measure nothing; make the tables and plots from saved results",
    )
    # Between scripts/bench and this program.
    add("--list-packages", action="store_true", help=argparse.SUPPRESS)
    add("--bindir", type=Path, help=argparse.SUPPRESS)
    add("--work-dir", type=Path, help=argparse.SUPPRESS)
    _add_data_options(parser)
    _add_index_options(parser)
    _add_server_options(parser)
    return parser


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    asked = options.experiments or ["compare"]
    for name in asked:
        if name not in (*EXPERIMENTS, "all"):
            parser.error(f'unknown experiment "{name}"; choose from {", ".join(EXPERIMENTS)}, all')
    options.experiments = [name for name in EXPERIMENTS if name in asked or "all" in asked]
    if not options.work_dir:
        parser.error("run scripts/bench, which prepares the server")
    if options.query_file and not any(map(is_file_name, options.datasets or ())):
        parser.error("--query-file goes with a file named in --datasets")
    options.config = dict(options.config)
    options.rival_builds = options.rival_builds or options.builds
    options.data = options.data or options.work_dir / "data"
    if not options.output:
        fresh = Path(__file__).parent.parent / "build/bench" / time.strftime("%Y%m%d-%H%M%S")
        options.output = options.render[-1].parent if options.render else fresh
    return options
