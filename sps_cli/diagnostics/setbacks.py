"""What a user lacks where a step after the fit has failed."""

from sps_cli.system.reporter import Caution

NOT_WRITTEN = Caution("not_written", "a log or a checkpoint is incomplete, but the model is whole")
NOT_CALIBRATED = Caution(
    "not_calibrated", "the folds of --calibrate failed, so the model has no probabilities"
)
NOT_CHECKED = Caution("not_checked", "the model is whole, but could not be checked for likely mistakes")
NOT_EVALUATED = Caution("not_evaluated", "the model is whole, but could not be evaluated")
