"""Each topology's pods, started as processes with the settings that the chart gives them.

Only addresses and mount paths are changed: to loopback, and to a temporary folder.
"""

import base64
import contextlib
import os
import ssl
from unittest import mock

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.deploy.chart import TOPOLOGIES, of_kind, pods, render
from tests.deploy.files import run
from tests.harness import FREE_PORTS, Replica, until
from tests.topologies import Cluster, Redis, Sentinel
from tests.web import Web
from volcast.market.calendars import get_calendar, iso_date
from volcast.settings import Settings
from volcast_client import AccessDeniedError, Client, UnavailableError

PASSWORD, SENTINEL_PASSWORD = "of-redis", "of-the-sentinels"


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    """A certificate and its key. It is its own authority, and serves servers and clients."""
    certificate, key = (tmp_path_factory.mktemp("pem") / name for name in ("crt", "key"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=volcast -addext"
    run(*request.split(), "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key)
    return certificate, key


class Release:
    """Does the kubelet's part: resolves a pod's references to Secrets."""

    def __init__(self, manifests, pem, folder):
        self.pods, self._folder = pods(manifests), folder
        certificate, key = (file.read_text() for file in pem)
        tls = {"tls.crt": certificate, "tls.key": key, "ca.crt": certificate}
        self._secrets = {
            "server-tls": tls,
            "redis-tls": tls,
            "redis-auth": {"password": PASSWORD, "sentinel-password": SENTINEL_PASSWORD},
            "tokens": {
                "VOLCAST_READ_TOKENS": f"{'q' * 16},{'r' * 16}",
                "VOLCAST_ADMIN_TOKENS": "a" * 16,
            },
        }
        for secret in of_kind(manifests, "Secret"):
            data = {key: base64.b64decode(value).decode() for key, value in secret["data"].items()}
            self._secrets[secret["metadata"]["name"]] = data

    def container(self, component):
        return self.pods[component]["spec"]["containers"][0]

    def environment(self, component):
        container, variables = self.container(component), {}
        for source in container.get("envFrom", []):
            variables |= self._secrets[source["secretRef"]["name"]]
        files = self._mount(component)
        for each in container.get("env", []):
            if reference := each.get("valueFrom", {}).get("secretKeyRef"):
                variables[each["name"]] = self._secrets[reference["name"]][reference["key"]]
            else:
                variables[each["name"]] = files.get(each["value"], each["value"])
        return variables

    def _mount(self, component):
        """Where each file that the container would see is here."""
        volumes = {each["name"]: each for each in self.pods[component]["spec"].get("volumes", [])}
        files = {}
        for mount in self.container(component).get("volumeMounts", []):
            if secret := volumes.get(mount["name"], {}).get("secret"):
                for key, text in self._secrets[secret["secretName"]].items():
                    (file := self._folder / f"{mount['name']}-{key}").write_text(text)
                    files[f"{mount['mountPath']}/{key}"] = str(file)
        return files


def start_redis(topology, release, pem):
    if topology == "bundled":
        arguments = release.container("redis")["args"]
        options = {k[2:]: v or '""' for k, v in zip(arguments[::2], arguments[1::2], strict=True)}
        assert options.pop("dir") == release.container("redis")["volumeMounts"][0]["mountPath"]
        password = release.environment("redis")[options.pop("requirepass").strip("$()")]
        return Redis(password, lines=[f"{name} {value}" for name, value in options.items()])
    if topology == "outside":
        return Redis(PASSWORD, tls=(*pem, pem[0]))
    if topology == "sentinel":
        return Sentinel(0, SENTINEL_PASSWORD, password=PASSWORD)
    return Cluster(password=PASSWORD)


def start_replica(environment, redis):
    with mock.patch.dict(os.environ, environment):
        understood = Settings().model_fields_set
    settings = {name.removeprefix("VOLCAST_").lower(): value for name, value in environment.items()}
    assert understood == settings.keys()
    scheme = settings["redis_url"].partition("://")[0]
    url = f"{scheme}://{redis.url.rpartition('@')[2]}"
    settings |= {"http_listen": "127.0.0.1:0"} if "http_listen" in settings else {}
    return Replica(False, **settings | FREE_PORTS | {"redis_url": url, "shutdown_delay_seconds": 0})


def passes(probe, replica):
    if "httpGet" in probe:
        return replica.http(probe["httpGet"]["path"])[0] == 200
    request = health_pb2.HealthCheckRequest(service=probe["grpc"].get("service", ""))
    with contextlib.suppress(grpc.RpcError):
        reply = health_pb2_grpc.HealthStub(replica.channel).Check(request, timeout=10)
        return reply.status == reply.SERVING
    return False


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_rendered_pods_pass_their_probes_and_make_a_forecast(topology, pem, tmp_path):
    release = Release(render(topology), pem, tmp_path)
    with contextlib.ExitStack() as stack:
        redis = stack.enter_context(start_redis(topology, release, pem))
        replicas = {
            component: stack.enter_context(start_replica(release.environment(component), redis))
            for component in release.pods.keys() & {"api", "compute"}
        }
        for component, replica in replicas.items():
            replica.wait_until_ready()
            for kind in ("startup", "liveness", "readiness"):
                probe = release.container(component)[f"{kind}Probe"]
                until(lambda probe=probe, replica=replica: passes(probe, replica))
        api, environment = replicas["api"], release.environment("api")
        until(lambda: api.metric("redis_durable"), 30)

        trust = {"ca_file": pem[0]} if "VOLCAST_TLS_CERT_FILE" in environment else {}
        with (
            Client(api.address, retry_seconds=0, **trust) as stranger,
            pytest.raises(UnavailableError if trust else AccessDeniedError),
        ):
            stranger.list_symbols()

        identity = {"cert_file": pem[0], "key_file": pem[1]} if trust else {}
        token = environment.get("VOLCAST_ADMIN_TOKENS")
        with Client(api.address, token=token, **trust, **identity) as client:
            dates = [iso_date(date) for date in get_calendar("XNYS").between(19_000, 19_100)]
            variances = np.random.default_rng(0).lognormal(-9, 0.3, len(dates))
            client.register_symbol("SPY", "XNYS")
            client.import_days("SPY", dates, realized_variance=variances)
            client.flush("SPY")
            assert variances.min() < client.get_forecast("SPY").variance < variances.max()

        if "VOLCAST_HTTP_LISTEN" in environment:
            tls = ssl.create_default_context(cafile=pem[0])
            tls.load_cert_chain(*pem)
            web = Web(api.events("ready")[0]["http_listen"], tls=tls)
            assert web.get("/v1/forecasts/SPY").json()["symbol"] == "SPY"

        *command, target = release.container("test")["command"]
        if trust:
            target = target.replace("volcast-metrics:9464", api.metrics_address)
        else:
            target = target.replace("volcast:50051", api.address)
        assert "127.0.0.1" in target
        assert ("OK" if trust else "SPY") in run(*command, target, **release.environment("test"))
