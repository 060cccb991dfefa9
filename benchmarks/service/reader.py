"""A risk system, as a process of its own: it asks each server in turn for a forecast, about 100
times a second, until its input closes. It then prints the 99th percentile of each one's latency."""

import functools
import itertools
import random
import select
import statistics
import sys

import grpc

from benchmarks.service.table import seconds
from volcast_client.v1.forecasts_pb2 import GetForecastRequest
from volcast_client.v1.service_pb2_grpc import VolcastServiceStub

if __name__ == "__main__":
    addresses, symbols = sys.argv[1].split(","), sys.argv[2:]
    gets = [VolcastServiceStub(grpc.insecure_channel(each)).GetForecast for each in addresses]
    times: list[list[float]] = [[] for _ in gets]
    for get in gets:
        get(GetForecastRequest(symbol=symbols[0]))
    print(flush=True)
    for get, taken in itertools.cycle(zip(gets, times, strict=True)):
        if select.select([sys.stdin], [], [], 0.01 / len(gets))[0]:
            break
        request = GetForecastRequest(symbol=random.choice(symbols))
        taken.append(seconds(functools.partial(get, request)))
    print(*(statistics.quantiles(each, n=100, method="inclusive")[-1] for each in times))
