"""Load, train, tune, evaluate, predict and save from Python.

Pickles of earlier releases find `Model` here.
"""

from sps_cli.api.cautions import ConvergenceWarning
from sps_cli.api.data import Data, load
from sps_cli.api.evaluation import evaluate
from sps_cli.api.model import Model, load_model
from sps_cli.api.paths import path
from sps_cli.api.training import train, tune

__all__ = ["ConvergenceWarning", "Data", "Model", "evaluate", "load", "load_model", "path", "train", "tune"]
