"""A broker that somebody else runs: it checks rights, caps new topics and wants long sessions."""

from pathlib import Path

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.support.monitor_process import eventually
from tests.support.servers.kafka_server import USER, KafkaServer

_SETTINGS = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",  # whoever uses the open port
    "group.min.session.timeout.ms": 10_000,
    "create.topic.policy.class.name": "ManagedPolicy",
}


def managed_server(directory):
    return KafkaServer(directory, _SETTINGS, [Path(__file__).with_name("ManagedPolicy.java")])


def grant(site, *rights):
    """Each right is an operation and a resource, such as ("Read", "PREFIX.ticks")."""
    bindings = [_binding(AclBinding, site, *right) for right in rights]
    for done in site.admin.create_acls(bindings).values():
        done.result(30)
    eventually(lambda: all(_holds(site, right) for right in rights))


def revoke(site, right):
    for done in site.admin.delete_acls([_binding(AclBindingFilter, site, *right)]).values():
        assert done.result(30)
    eventually(lambda: not _holds(site, right))


def _holds(site, right):
    return site.admin.describe_acls(_binding(AclBindingFilter, site, *right)).result(30)


def _binding(kind, site, operation, resource):
    return kind(
        ResourceType.GROUP if resource == "PREFIX" else ResourceType.TOPIC,
        resource.replace("PREFIX", site.prefix),
        ResourcePatternType.LITERAL,
        f"User:{USER}",
        "*",
        AclOperation[operation.replace("Configs", "_configs").upper()],
        AclPermissionType.ALLOW,
    )
