"""A risk system, as a process of its own: it asks for a forecast 100 times a second until its
input closes, then prints the 99th percentile of its latency."""

import functools
import random
import select
import statistics
import sys

import grpc

from benchmarks.service.table import seconds
from volcast_client.v1.forecasts_pb2 import GetForecastRequest
from volcast_client.v1.service_pb2_grpc import VolcastServiceStub

if __name__ == "__main__":
    address, *symbols = sys.argv[1:]
    get = VolcastServiceStub(grpc.insecure_channel(address)).GetForecast
    get(GetForecastRequest(symbol=symbols[0]))
    print(flush=True)
    times = []
    while not select.select([sys.stdin], [], [], 0.01)[0]:
        times.append(
            seconds(functools.partial(get, GetForecastRequest(symbol=random.choice(symbols))))
        )
    print(statistics.quantiles(times, n=100, method="inclusive")[-1])
