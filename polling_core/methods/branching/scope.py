"""The features that each part of the method models."""

from polling_core.model.features import ANY_BATCH, FINITE_VARIANCE, Feature, features

# Descendant sets, the switch points and every distribution.
RING = features(
    *(ANY_BATCH, FINITE_VARIANCE, Feature.ZERO_SERVICE, Feature.NO_ARRIVALS),
    *(Feature.GATED, Feature.BINOMIAL),
)
# The transforms follow these too, if there is a switchover.
ROUTES = features(RING, Feature.TABLE, Feature.LATE_GATES, Feature.PAIRS)
