"""Chooses the formulation that a loss needs."""

from sps_cli.data.dataset import Dataset
from sps_cli.formulation.formulation import Formulation
from sps_cli.problem.losses import make_loss
from sps_cli.settings import ONE_CLASS, Settings


def formulate(data: Dataset, settings: Settings) -> Formulation:
    """It refuses data and settings that do not go together, and solves nothing."""
    if settings.loss == ONE_CLASS:
        from sps_cli.formulation.one_class import OneClassFormulation

        return OneClassFormulation(data, settings)
    if make_loss(settings.loss, classes=len(data.labels.classes)).joins_classes:
        from sps_cli.formulation.joint import JointFormulation

        return JointFormulation(data, settings)
    return Formulation(data, settings)
