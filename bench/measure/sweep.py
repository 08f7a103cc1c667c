"""Recall against latency over a range of search widths, for several contenders at once."""

import random
import time
from bisect import bisect_left
from contextlib import ExitStack
from typing import Any

import numpy as np

from bench.measure.recall import HIGHEST_RECALL
from bench.measure.search import DEFAULT_WIDTH, Answers, Client, Contender, open_client
from bench.measure.warmth import prewarm
from bench.progress import say
from bench.server.cluster import Cluster

Point = dict[str, Any]

_PILOT_QUERIES = 60
_ROUNDS = 10
_SETTLING_SECONDS = 0.02


def _choose_widths(client: Client) -> list[int]:
    """The widths up to the first whose recall passes the highest of interest.

    Every query is run at the last one, which warms the pages that the narrower ones read.
    """
    widths = []
    for width in client.contender.index.recipe.method.widths:
        widths.append(width)
        # The pilot is a cheap but noisy test, so it is given the benefit of the doubt.
        promising = (
            client.recall_at(width, client.queries[:_PILOT_QUERIES]) > HIGHEST_RECALL - 0.005
        )
        if promising and client.recall_at(width, client.queries) > HIGHEST_RECALL:
            break
    return widths


def _point(width: int, answers: Answers, contender: Contender) -> Point:
    milliseconds = 1000 * np.array(answers.seconds)
    return {
        "width": width,
        "queries": len(milliseconds),
        "recall": answers.recall(contender.judge),
        "mean_ms": float(milliseconds.mean()),
        "median_ms": float(np.median(milliseconds)),
        "p99_ms": float(np.percentile(milliseconds, 99)),
    }


def _settle(client: Client) -> None:
    """Refill the caches, the backend's and the CPU's, that a change of turn has emptied."""
    client.set_width(DEFAULT_WIDTH)
    deadline = time.monotonic() + _SETTLING_SECONDS
    while time.monotonic() < deadline:
        client.ask(random.choices(client.queries))


def _time_in_turns(plan: dict[Client, dict[int, Answers]]) -> None:
    """Every point gets a slice of every round, so a slow moment of the machine hits all alike."""
    for round_number in range(_ROUNDS):
        for client, points in plan.items():
            client.take_turn()
            _settle(client)
            # Points take different slices, or one would fill the CPU's caches for the next.
            for offset, width in random.sample(list(enumerate(points)), len(points)):
                client.set_width(width)
                queries = client.queries[(round_number + offset) % _ROUNDS :: _ROUNDS]
                client.ask(queries, points[width])


def sweep(
    cluster: Cluster, contenders: list[Contender], *, default_only: bool = False
) -> list[list[Point]]:
    """Each contender's points, that of its default width first."""
    plan: dict[Client, dict[int, Answers]] = {}
    first_passes = []
    with ExitStack() as stack:
        for contender in contenders:
            say(f"Querying {contender.label}")
            client = stack.enter_context(open_client(cluster, contender))
            prewarm(client.connection, contender.index)
            first_passes.append(client.ask(client.queries).seconds)
            widths = [] if default_only else _choose_widths(client)
            plan[client] = {width: Answers() for width in (DEFAULT_WIDTH, *widths)}
        _time_in_turns(plan)

    curves = []
    for (client, points), first_pass in zip(plan.items(), first_passes, strict=True):
        curve = [_point(width, answers, client.contender) for width, answers in points.items()]
        curve[0]["first_pass_ms"] = 1000 * float(np.mean(first_pass))
        recall, milliseconds = curve[0]["recall"], curve[0]["mean_ms"]
        say(f"  {client.contender.label} by default: recall {recall:.3f}, {milliseconds:.2f} ms")
        curves.append(curve)
    return curves


def narrowest_width(cluster: Cluster, contender: Contender, recall: float) -> tuple[int, float]:
    """The least width that reaches `recall`, or else the widest, and the recall that it has."""
    widths = contender.index.recipe.method.widths
    with open_client(cluster, contender) as client:

        def reaches(width: int) -> bool:
            return client.recall_at(width, client.queries) >= recall

        short, enough = widths[0] - 1, widths[-1]
        for width in widths:
            if reaches(width):
                enough = width
                break
            short = width
        between = range(short + 1, enough)
        width = min(short + 1 + bisect_left(between, True, key=reaches), enough)
        return width, client.recall_at(width, client.queries)
