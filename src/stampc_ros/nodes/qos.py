"""The quality of service of each kind of traffic."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

# rclpy watches each topic for mismatched peers, which costs time at every wake-up.
# The nodes watch only the topics on which the peer is a user's node: commands and targets.
UNWATCHED_PUBLISHER = PublisherEventCallbacks(use_default_callbacks=False)
UNWATCHED_SUBSCRIPTION = SubscriptionEventCallbacks(use_default_callbacks=False)

PROMPT_DEPTH = 10


def latched(depth: int = 100) -> QoSProfile:
    """Reliable, and a subscriber that joins late still gets the last messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def prompt(lockstep: bool = False, depth: int = PROMPT_DEPTH) -> QoSProfile:
    """Best effort, for messages that are useless when late. In lockstep it is reliable.

    A reliable reader holds back every later message until a lost one has been repaired, which can
    take seconds. Best effort also matches either kind of publisher.
    """
    if lockstep:
        return latched(depth)
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def requests(lockstep: bool) -> QoSProfile:
    """For the sample service, whose client asks again by itself."""
    return QoSProfile(depth=10) if lockstep else prompt()
