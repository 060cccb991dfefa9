"""The chart renders valid manifests that fit together, and refuses wrong values."""

import json

import pytest
import yaml

from tests.deploy.chart import TOPOLOGIES, helm, of_kind, pods, render
from tests.deploy.files import CHART, DASHBOARD, run
from volcast.settings import Settings

each_topology = pytest.mark.parametrize("topology", TOPOLOGIES)


def selected(manifests, selector):
    """The components whose pods a label selector picks."""
    return {
        component
        for component, pod in pods(manifests).items()
        if selector["matchLabels"].items() <= (labels := pod["metadata"]["labels"]).items()
        and all(
            labels[each["key"]] in each["values"] for each in selector.get("matchExpressions", [])
        )
    }


@each_topology
def test_the_chart_passes_helm_lint(topology):
    result = helm("lint", "--strict", CHART, "--values", TOPOLOGIES[topology])
    assert result.returncode == 0, result.stdout


@each_topology
def test_the_manifests_follow_the_kubernetes_schemas(topology, tmp_path):
    manifests = render(topology).values()
    built_in = [each for each in manifests if "monitoring.coreos.com" not in each["apiVersion"]]
    (file := tmp_path / "manifests.yaml").write_text(yaml.dump_all(built_in))
    assert run("kubernetes-validate", "--strict", file).count("passed for") == len(built_in)


@each_topology
def test_every_pod_is_confined_and_has_resources(topology):
    for pod in pods(render(topology)).values():
        [container] = pod["spec"]["containers"]
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert pod["spec"]["automountServiceAccountToken"] is False
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}
        assert container["resources"].keys() == {"requests", "limits"}


def test_each_service_and_budget_selects_its_own_pods():
    manifests = render(compute={"replicas": 1})
    services = {
        each["metadata"]["name"]: selected(manifests, {"matchLabels": each["spec"]["selector"]})
        for each in of_kind(manifests, "Service")
    }
    assert services == {
        "volcast": {"api"},
        "volcast-metrics": {"api", "compute"},
        "volcast-redis": {"redis"},
    }
    for each in of_kind(manifests, "Deployment", "StatefulSet", "PodDisruptionBudget"):
        component = each["metadata"]["name"].removeprefix("volcast-")
        assert selected(manifests, each["spec"]["selector"]) == {component}


def test_replicas_are_pointed_at_the_bundled_redis():
    manifests = render(release="prod")
    [port] = manifests["Service", "prod-volcast-redis"]["spec"]["ports"]
    variable = {"name": "VOLCAST_REDIS_URL", "value": f"redis://prod-volcast-redis:{port['port']}"}
    assert variable in pods(manifests)["api"]["spec"]["containers"][0]["env"]


def test_only_replicas_may_reach_the_bundled_redis():
    manifests = render(compute={"replicas": 1})
    policy = manifests["NetworkPolicy", "volcast-redis"]["spec"]
    [[peer]] = [rule["from"] for rule in policy["ingress"]]
    assert selected(manifests, policy["podSelector"]) == {"redis"}
    assert selected(manifests, peer["podSelector"]) == {"api", "compute"}


def test_http_has_a_port_and_a_rule_only_when_it_is_turned_on():
    def ports(manifests):
        return [port["name"] for port in manifests["Service", "volcast"]["spec"]["ports"]]

    assert ports(render()) == ports(render(http=None)) == ["grpc"]
    desk = {"ipBlock": {"cidr": "10.1.0.0/16"}}
    manifests = render("cluster", http={"enabled": True}, networkPolicy={"httpFrom": [desk]})
    assert ports(manifests) == ["grpc", "http"]
    rule = manifests["NetworkPolicy", "volcast"]["spec"]["ingress"][-1]
    assert (rule["ports"], rule["from"][0]) == ([{"port": "http"}], desk)
    for component, wanted in (("api", True), ("compute", False)):
        [container] = pods(manifests)[component]["spec"]["containers"]
        assert ({"name": "http", "containerPort": 8080} in container["ports"]) == wanted
        assert (
            {"name": "VOLCAST_HTTP_LISTEN", "value": "0.0.0.0:8080"} in container["env"]
        ) == wanted


def test_every_replica_gets_the_same_cold_tier_and_by_default_none(tmp_path):
    def cold_settings(**values):
        manifests = render(compute={"replicas": 1}, **values)
        (file := tmp_path / "pods.yaml").write_text(yaml.dump_all(of_kind(manifests, "Deployment")))
        run("kubernetes-validate", "--strict", file)
        api, compute = (pods(manifests)[name]["spec"] for name in ("api", "compute"))
        ours, theirs = (
            {e["name"]: e.get("value") or e["valueFrom"] for e in env if "_COLD_" in e["name"]}
            for env in (api["containers"][0]["env"], compute["containers"][0]["env"])
        )
        assert (ours, api["volumes"]) == (theirs, compute["volumes"])
        assert {name.removeprefix("VOLCAST_").lower() for name in ours} <= {*Settings.model_fields}
        return ours, api

    assert not cold_settings(cold=None)[0]
    settings, pod = cold_settings(cold={"existingClaim": "record"})
    assert {"name": "cold", "persistentVolumeClaim": {"claimName": "record"}} in pod["volumes"]
    mount = {"name": "cold", "mountPath": settings["VOLCAST_COLD_URL"]}
    assert mount in pod["containers"][0]["volumeMounts"]
    s3 = {"url": "s3://risk/volcast", "endpoint": "https://s3.example", "secretName": "keys"}
    settings, _ = cold_settings(cold={"s3": s3, "everyDays": 30})
    assert len(settings) == 6 and settings["VOLCAST_COLD_EVERY_DAYS"] == "30"
    assert settings["VOLCAST_COLD_S3_SECRET_KEY"]["secretKeyRef"]["key"] == "secret-key"


def test_a_narrowed_network_policy_still_admits_the_chart_test():
    manifests = render("cluster")
    grpc, metrics = manifests["NetworkPolicy", "volcast"]["spec"]["ingress"]
    for rule, namespace in ((grpc, "trading"), (metrics, "monitoring")):
        given, own = rule["from"]
        assert namespace in given["namespaceSelector"]["matchLabels"].values()
        assert selected(manifests, own["podSelector"]) == {"test"}


def test_the_autoscaler_alone_sets_the_number_of_replicas():
    manifests = render("cluster")
    target = manifests["HorizontalPodAutoscaler", "volcast-api"]["spec"]["scaleTargetRef"]
    assert "replicas" not in manifests[target["kind"], target["name"]]["spec"]


def test_a_pod_is_given_time_to_drain():
    pod = pods(render(settings={"shutdown_delay_seconds": 2.5, "drain_seconds": 60}))["api"]
    assert pod["spec"]["terminationGracePeriodSeconds"] > 62.5


def test_the_rules_watch_the_job_that_the_service_monitor_scrapes(tmp_path):
    manifests = render("cluster", prometheusRule={"disabled": ["VolcastForecastsStale"]})
    monitor = manifests["ServiceMonitor", "volcast"]["spec"]
    service = manifests["Service", "volcast-metrics"]
    [endpoint] = monitor["endpoints"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert endpoint["port"] == service["spec"]["ports"][0]["name"]
    assert endpoint["relabelings"][0]["replacement"] == "risk/volcast"

    rules = manifests["PrometheusRule", "volcast"]["spec"]
    (file := tmp_path / "rules.yaml").write_text(yaml.dump(rules))
    run("promtool", "check", "rules", file)
    for rule in rules["groups"][0]["rules"]:
        assert rule["expr"].count('{job="risk/volcast"') == rule["expr"].count("{") > 0
        assert rule["labels"]["namespace"] == "risk"
        assert rule["alert"] != "VolcastForecastsStale"


def test_the_config_map_holds_the_dashboard_unchanged():
    data = render("cluster")["ConfigMap", "volcast-dashboard"]["data"]
    assert json.loads(data["volcast.json"]) == json.loads(DASHBOARD.read_text())


def test_long_release_names_give_short_and_distinct_names():
    one, other = (render(release="a" * 52 + end).keys() for end in "bc")
    assert max(len(name) for _, name in one) <= 52
    assert not one & other


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"replica": 3}, "replica"),
        ({"settings": {"grace_second": 60}}, "grace_second"),
        ({"settings": {"admin_tokens": ["in-plain-sight-of-all"]}}, "admin_tokens"),
        ({"redis": {"url": "redis://:secret@redis.example"}}, "url"),
        ({"redis": {"tls": {"secretName": "redis-tls"}}}, "rediss"),
        ({"redis": {"tls": {"clientCertificate": True}}}, "needs redis.tls.secretName"),
        ({"tls": {"requireClientCertificate": True}}, "needs tls.secretName"),
        ({"auth": {"enabled": False, "existingSecret": "tokens"}}, "would be ignored"),
        ({"settings": {"redis_wait_replicas": 1}}, "has no replica"),
        ({"cold": {"existingClaim": "a", "s3": {"url": "s3://b"}}}, "not both"),
        ({"autoscaling": {"minReplicas": 9}}, "maxReplicas"),
    ],
)
def test_wrong_values_are_refused_with_their_cause(values, cause):
    result = helm("template", CHART, values=values)
    assert result.returncode != 0
    assert cause in result.stderr
