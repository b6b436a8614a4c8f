"""`sps train` around its workflow: the files, the display, signals and the summary."""

import time
from dataclasses import replace
from typing import Any

from sps_cli.cli import console, launch, reports, signals
from sps_cli.cli.display import Display
from sps_cli.cli.loading import default_output, input_paths, reporter_for, save
from sps_cli.cli.options import Values
from sps_cli.cli.training_options import reading_for, settings_from
from sps_cli.data.dataset import Dataset
from sps_cli.model.files import load_model
from sps_cli.model.linear import LinearModel
from sps_cli.problem.losses import make_loss
from sps_cli.settings import choices_of
from sps_cli.solvers.run import Progress
from sps_cli.system.files import STANDARD
from sps_cli.system.team import Watch
from sps_cli.workflows.fit import Hooks
from sps_cli.workflows.loading import load_data
from sps_cli.workflows.logs import Row, log_row
from sps_cli.workflows.train import Job, Training, report_of, test_keys


class TrainJob:
    def __init__(self, values: Values) -> None:
        self.values, self.team = values, launch.join(values["mpi"])
        self.output = (
            default_output(values["data"][0], ".model.json") if values["output"] is None else values["output"]
        )
        self.start_path = None if values["init"] in choices_of("init") else values["init"]
        settings = settings_from(values, init=None if self.start_path else values["init"])
        self.threads = settings.threads or self.team.default_threads()
        self.settings = replace(settings, threads=self.threads)
        self.options = reading_for(values, settings, self.threads)
        around = {
            name: values[name] for name in ("holdout", "log", "checkpoint", "checkpoint_every", "resume")
        }
        self.job = Job(test=bool(values["test"]), **around)
        self.leads = self.team.rank == 0
        self.plotted: list[Row] = []

    def run(self) -> int:
        values = self.values
        with self.team.together():
            self._check_files()
            start = load_model(self.start_path) if self.start_path else None
            training = Training(self.settings, self.job, reporter_for())
        watch = Watch()
        with Display() as display:
            started = time.perf_counter()
            read = load_data(
                values["data"], values["weights"], self.options, reporter_for(display), self.team
            )
            read_seconds = time.perf_counter() - started
            data = training.prepare(read)
            with signals.deferred(watch.interrupt) as received:
                model = training.run(data, start, self._hooks(data, watch, display))
                if self.leads:
                    save(model, self.output)
        signal = max(self.team.gather(received[0] if received else 0))
        self._report(model, data, read_seconds, training, evaluate=not signal)
        if values["plot"] and self.leads and not signal:
            from sps_cli.study.run_plot import draw_run

            draw_run(self.plotted, data.name, model, values["plot"])
        if training.failure:
            raise training.failure
        return 128 + signal if signal else 3 if values["strict"] and not model.result["converged"] else 0

    def _check_files(self) -> None:
        values = self.values
        if values["plot"]:
            from sps_cli.study.plots import check_plot_path

            check_plot_path(values["plot"])
        inputs, others = (
            input_paths(values, self.start_path),
            [values["plot"], STANDARD if values["as_json"] else None],
        )
        if self.leads:
            self.job.check_files(others, inputs)
            # The model may replace its start, which is read first and stays whole if the run fails.
            self.job.check_files([self.output, *others], input_paths(values))

    def _hooks(self, data: Dataset, watch: Watch, display: Display) -> Hooks:
        plotting, joint = bool(self.values["plot"]), make_loss(self.settings.loss).joins_classes
        many = self.settings.classifies and len(data.classes) > 2 and not joint

        def observe(classifier: int, progress: Progress) -> None:
            if plotting:
                self.plotted.append(log_row(classifier, progress))
            which = f", class {classifier + 1} of {len(data.classes)}" if many else ""
            display.training(f"training on {data.name}{which}", progress)

        return Hooks(observe, plotting, watch)

    def _report(
        self, model: LinearModel, data: Dataset, read_seconds: float, training: Training, evaluate: bool
    ) -> None:
        report = report_of(model) | {"read_seconds": read_seconds, "model": self.output}
        if self.team.size > 1:
            report["bytes_summed"] = self.team.bytes_summed
        aside = STANDARD in (self.output, *self.values["log"])
        if not self.values["as_json"]:
            console.say_pairs(reports.training_summary(report), aside)
        console.warn_of(training.verdict(model, data))
        if evaluate and (test := self._evaluate(model, training.held)):
            report |= test_keys(test)
            if not self.values["as_json"]:
                console.say_pairs(reports.test_summary(test), aside)
        if self.values["as_json"]:
            console.say_json(report)

    def _evaluate(self, model: LinearModel, held: Dataset | None) -> dict[str, Any] | None:
        if held is None and not self.values["test"]:
            return None
        from sps_cli.workflows.evaluate import evaluate_dataset, evaluate_files

        if held is not None:
            return evaluate_dataset(model, held, self.threads, reporter=reporter_for())
        with Display() as display:
            return evaluate_files(
                model, [self.values["test"]], self.options, reporter_for(display), self.team
            )
